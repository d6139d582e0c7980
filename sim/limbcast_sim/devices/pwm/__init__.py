"""Emulated PWM boards. `emulator.py` has the servos, and each other file one board's protocol."""
