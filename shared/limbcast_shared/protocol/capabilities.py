"""The optional parts of the protocol, which a slave may support beyond moving a leg.

From protocol 2 on, a peer ignores the fields that it does not know. So before the master relies on
a field, it must know that the slave acts on it. Each slave lists its capabilities in its `Hello`.
"""

from enum import StrEnum


class Capability(StrEnum):
    """One optional part of the protocol. The value is its name on the wire."""

    ARMS = "arms"
    """All that an arm needs: poses as targets, tools, forbidden zones, `Proposal`s and homing."""
    TRACKING = "tracking"
    """Following a path of poses with the slave's own controller. See `TrackingRequest`."""
    SETTINGS = "settings"
    """Handing any `settings` to the driver. Protocol 1 holds only those of a Katana's motors."""
    SENSORS = "sensors"
    """Reading the `sensors` in a limb's description, and reporting their readings and faults."""
    TOUCHDOWN = "touchdown"
    """Lowering a foot until it meets the ground, and reporting what it feels. See `Touchdown`."""
