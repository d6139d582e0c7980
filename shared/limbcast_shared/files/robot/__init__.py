"""Robot files: TOML in millimetres and degrees. See docs/robot-files.md.

`schema` declares the keys. `loader` reads a file into the model, with the help of `limb_reader` and
`arm_reader`. `writer` writes a new file.
"""
