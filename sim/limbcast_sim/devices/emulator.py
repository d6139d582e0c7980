"""The base class of every emulator, which plays the devices on one serial line, byte for byte.

The host is whoever sends the requests, usually a slave's driver.
"""

import math
from collections.abc import Mapping, Sequence

from limbcast_shared.devices.baud_rate import BITS_PER_BYTE
from limbcast_shared.devices.registry import family_of
from limbcast_shared.errors import BadInput
from limbcast_shared.model.robot import Limb
from limbcast_sim.devices.foot_switch import FootSwitch
from limbcast_sim.devices.line_faults import LineFaults
from limbcast_sim.devices.motor import Motor

STIFF_BAND = math.radians(2)
"""The `Motor.band` (rad) of a servo whose data sheet gives no stiffness. It is not measured."""


class Emulator:
    """Stands in for the devices on one line. It has no clock and does no I/O.

    A subclass turns requests into replies and into commands for the motors, which the simulated
    world then moves. A simple one overrides only `respond`. One that models the timing of its
    line overrides `feed` instead.

    Attributes:
        baud: The baud rate at which the host sends.
        faults: The damage that is done to the traffic.
        foot_switches: By the name of their leg. The simulator sets this, for a controller that has
            inputs for switches.
    """

    def __init__(self, limbs: Sequence[Limb], motors: Mapping[str, Sequence[Motor]]) -> None:
        """Switch the devices on.

        Args:
            limbs: The limbs on the line. A limb's tool is its last joint here.
            motors: For each limb's name, one motor per joint, at the joint's start position.
        """
        self.baud = limbs[0].bus.baud
        self.faults = LineFaults()
        self.foot_switches: Mapping[str, FootSwitch] = {}

    @staticmethod
    def motors_for(limb: Limb) -> list[Motor]:
        """Make one limp motor per joint, as strong, as fast and as stiff as its data sheet says."""
        specs = [family_of(limb).spec_of(servo) for servo in limb.servos]
        return [
            # An infinite stiffness gives a band of zero, which `STIFF_BAND` replaces.
            Motor(
                spec.stall_torque, spec.free_speed, spec.stall_torque / spec.stiffness or STIFF_BAND
            )
            for spec in specs
        ]

    def respond(self, data: bytes) -> bytes:
        """Take the host's next bytes, which may end anywhere in a request, and give the reply."""
        raise NotImplementedError

    def feed(self, data: bytes, now: float) -> list[tuple[float, bytes]]:
        """Take bytes that the host began to send at the time `now` (s).

        Returns:
            What comes back, in order, each with the time at which its last byte arrives.
        """
        reply = self.respond(data)
        if not (reply and (reply := self.faults.damage(reply))):
            return []
        wire_time = (len(data) + len(reply)) * BITS_PER_BYTE / self.baud
        return [(now + wire_time + self.faults.reply_delay(), reply)]

    def advance(self, seconds: float) -> None:
        """Let time pass for a device that acts between requests. The world moves afterwards."""

    def inject(self, fault: str, servo_id: int | None, now: float) -> None:
        """Simulate a fault that depends on the kind of device.

        Args:
            fault: Its name in `limbcast inject`, such as "overheat".
            servo_id: The servo that it strikes, or None if it strikes the whole line.
            now: The simulator's time (s).

        Raises:
            BadInput: The emulator does not have this fault.
        """
        raise BadInput(f"the devices of this limb cannot be given the fault {fault}")

    def clear_faults(self) -> None:
        """Remove the cause of every fault."""
        self.faults = LineFaults()
