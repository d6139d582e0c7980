"""The simulated world that the emulated motors move."""
