"""Finding, setting, checking and calibrating Dynamixel servos."""
