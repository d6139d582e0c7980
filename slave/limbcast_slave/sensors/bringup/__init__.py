"""What `scan`, `check` and `calibrate` do for sensors of any family. No servo moves."""
