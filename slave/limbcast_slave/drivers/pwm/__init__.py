"""The driver of hobby servos, which take pulses from a board and report nothing. See docs/pwm.md.

`driver.py`, `check.py` and `calibrate.py` serve every board. Each board's own protocol is a
subclass of `PwmBoard`, in a file of its name. Pulse widths are in microseconds (µs).
"""
