"""The Python API of a running robot."""
