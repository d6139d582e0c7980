"""Emulated serial devices and the world that they move."""
