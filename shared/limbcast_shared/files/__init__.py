"""Readers and writers for the files that users write and keep.

`robot`, `task_file` and `taught_motion` are TOML formats, which share `toml_file`. `path` reads CSV
paths for tracking, `recording` reads and writes MCAP recordings, and `urdf` imports URDF files.
`text_files` deals with text encodings and atomic writes.
"""
