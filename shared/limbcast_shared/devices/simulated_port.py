"""Marks the port through which a limb without hardware takes part in the simulator's physics.

Such a limb must never open any other port. Its robot file may still name the port of real servos.
"""

SIMULATED_PORT_PREFIX = "sim:"
"""What the simulator puts before the name of such a port."""
SIMULATED_PORT_BAUD = 115_200
"""The rate at which it is opened. Any would do, since there is no wire."""
