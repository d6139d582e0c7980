"""Emulated sensors. They feel the simulated world, and answer a slave byte for byte."""
