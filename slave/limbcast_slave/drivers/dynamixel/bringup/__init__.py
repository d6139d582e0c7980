"""`scan`, `set-servo`, `check` and `calibrate` for Dynamixel servos. None of them moves one."""
