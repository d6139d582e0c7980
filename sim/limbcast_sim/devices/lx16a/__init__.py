"""The emulator of LX-16A servos."""
