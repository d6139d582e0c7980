"""The parts of `scan`, `check` and `calibrate` that are the same for every device family.

They hand the work with the hardware to the functions that a family declares. See docs/drivers.md.
"""
