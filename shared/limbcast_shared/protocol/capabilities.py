"""What a slave can do beyond following a leg's frames.

From protocol 2 on, a peer ignores the fields that it does not know. So before the master relies on
a field, it must know that the slave acts on it. Each slave lists its capabilities in its `Hello`.
"""

from enum import StrEnum


class Capability(StrEnum):
    """One optional part of the protocol. The value is its name on the wire."""

    ARMS = "arms"
    """Targets that are poses, tools, forbidden zones, proposals and homing."""
    TRACKING = "tracking"
    """Tracking poses with the slave's own controller."""
    SETTINGS = "settings"
    """Handing any device settings to the driver, and not only those that protocol 1 holds."""
