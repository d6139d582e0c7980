"""From the master's frames to joint goals that keep the limits."""
