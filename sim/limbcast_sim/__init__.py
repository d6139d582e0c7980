"""The simulator: emulated serial devices, and the world that their motors move."""
