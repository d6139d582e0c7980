"""Reads a limb's sensors, without ever holding up its servos."""
