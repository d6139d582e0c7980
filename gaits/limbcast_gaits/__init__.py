"""Gait algorithms. Pure: no socket, clock, thread or servo."""
