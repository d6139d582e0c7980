"""`scan`, `set-servo`, `check` and `calibrate` for any family of bus servos."""
