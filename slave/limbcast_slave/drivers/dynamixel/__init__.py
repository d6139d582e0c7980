"""The driver for Dynamixel servos. Start reading at `driver.py`, and see docs/dynamixel.md."""
