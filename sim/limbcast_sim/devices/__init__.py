"""Emulated serial devices, one folder for each family."""
