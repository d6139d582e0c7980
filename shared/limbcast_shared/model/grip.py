"""How firmly fingers hold an object. The master and the slaves must agree on it."""

SQUEEZE = 0.08
"""How far the fingers' goal lies beyond the object that they hold, as a share of their travel."""
STILL = 0.005
"""Fingers that move by less than this share of their travel are standing still."""
CONTACT_SECONDS = 0.2
"""Fingers that stand still short of their goal for this long have met an object."""
