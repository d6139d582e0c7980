"""Families of servos and arms: what they can do, and their register tables."""
