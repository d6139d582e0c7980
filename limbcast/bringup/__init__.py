"""Bringing up your own robot: finding, setting and calibrating servos, and writing its file."""
