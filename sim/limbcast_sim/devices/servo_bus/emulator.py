"""Emulates the wire that bus servos share: which servo hears a request, and when it replies.

The wire is half-duplex, so the host and the servos take turns to send. A USB adapter holds replies
back until its latency timer expires, and that is emulated too. A family's subclass makes the
servos, and has them carry out each request.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Generic, TypeVar

from limbcast_shared.devices.baud_rate import BITS_PER_BYTE
from limbcast_shared.devices.bus_servo import BROADCAST_ID, BusServoModel
from limbcast_shared.errors import BadInput, unknown
from limbcast_shared.model.robot import Limb, Servo
from limbcast_sim.devices.emulator import Emulator
from limbcast_sim.devices.motor import Motor
from limbcast_sim.devices.servo_bus.framing import Framing, InstructionPacket
from limbcast_sim.devices.servo_bus.servo import EmulatedBusServo

FTDI_LATENCY = 0.016
"""Seconds. The latency timer of an FTDI adapter, such as the U2D2, as it leaves the factory."""
_SERVO_FAULTS: dict[str, Callable[[EmulatedBusServo], None]] = {
    "silent": lambda servo: setattr(servo, "silent", True),
    "overload": lambda servo: servo.overload(),
    "overheat": lambda servo: servo.overheat(),
    "brown-out": lambda servo: servo.brown_out(),
    "reset-id": lambda servo: servo.reset_id(),
}

ServoType = TypeVar("ServoType", bound=EmulatedBusServo)
DelayedReply = tuple[float, bytes]
"""The time (s) that a servo waits before it replies, and the reply's bytes."""


class ServoBusEmulator(Emulator, ABC, Generic[ServoType]):
    """The servos on one line. A servo that is set to another baud rate than `baud` hears nothing.

    To inject faults, set `voltage` or `faults`, or use the methods of `servo(id)`.

    Attributes:
        latency: The USB adapter's latency timer, for which it holds replies back (s).
        collisions: How often the host began to send while a reply was still on the wire. A
            collision is only counted, and damages no packet.
        flat_battery: The share of its normal voltage that the fault `low-battery` leaves.
    """

    flat_battery = 0.7

    def __init__(self, limbs: Sequence[Limb], motors: Mapping[str, Sequence[Motor]]) -> None:
        super().__init__(limbs, motors)
        self.latency = 0.0
        self.collisions = 0
        models = [self._model_of(servo) for limb in limbs for servo in limb.servos]
        self._voltage = self._normal_voltage = min(model.voltage for model in models)
        self._servos: dict[int, ServoType] = {}
        for limb in limbs:
            for servo, motor in zip(limb.servos, motors[limb.name], strict=True):
                highest = self._model_of(servo).max_id
                if servo.id in self._servos or not 0 <= servo.id <= highest:
                    raise BadInput(
                        f"{limb.name} cannot have servo id {servo.id}: "
                        f"give each servo on a line its own, up to {highest}"
                    )
                self._servos[servo.id] = self._make_servo(servo, motor)
        # Servos of several protocols may share a wire. Each hears only the packets of its own.
        self._servos_by_framing = [
            (
                self._make_framing(protocol),
                [servo for servo in self._servos.values() if servo.model.protocol == protocol],
            )
            for protocol in sorted({model.protocol for model in models})
        ]
        # The times (s) at which the host's last byte and the last reply leave the wire, and at
        # which the adapter's latency timer expires.
        self._request_end = self._reply_end = self._timer_expiry = -math.inf

    def servo(self, servo_id: int) -> ServoType:
        """Give the servo that has this id in the robot file, whatever it answers to by now."""
        if servo_id not in self._servos:
            raise unknown("servo id", str(servo_id), map(str, self._servos))
        return self._servos[servo_id]

    @property
    def voltage(self) -> float:
        """The supply (V), as the servos report it. Their strength does not change with it."""
        return self._voltage

    @voltage.setter
    def voltage(self, volts: float) -> None:
        self._voltage = volts
        for servo in self._servos.values():
            servo.set_voltage(volts)

    def inject(self, fault: str, servo_id: int | None, now: float) -> None:
        """Simulate a fault of one servo, of the adapter or of the supply."""
        if servo_id is not None:
            _SERVO_FAULTS[fault](self.servo(servo_id))
        elif fault == "slow-adapter":
            self.faults.slow_adapter = True
        elif fault == "low-battery":
            self.voltage *= self.flat_battery
        elif fault == "power-cycle":
            for servo in self._servos.values():
                servo.brown_out()
        else:
            super().inject(fault, servo_id, now)

    def clear_faults(self) -> None:
        """Remove the cause of every fault, on the line and in the servos."""
        super().clear_faults()
        self.voltage = self._normal_voltage
        for servo in self._servos.values():
            servo.clear_faults()

    def feed(self, data: bytes, now: float) -> list[tuple[float, bytes]]:
        """Take bytes that the host began to send at `now`.

        Gives what comes back, in order, each with the time at which its last byte arrives.
        """
        if not data:
            return []
        byte_time = BITS_PER_BYTE / self.baud
        if max(self._request_end, now) < self._reply_end:
            self.collisions += 1
        self._request_end = max(self._request_end, now) + len(data) * byte_time
        replies = []
        if self.faults.echo:
            self._reply_end = max(self._reply_end, self._request_end)
            replies.append((self._delivery_time(self._reply_end), bytes(data)))
        faults = self.faults
        for framing, servos in self._servos_by_framing:
            for request in framing.feed(data, now):
                if faults.unheard and faults.occurs(faults.unheard):
                    continue
                # The first reply can start once this request's last byte is through, and each
                # further one at the end of the reply before it.
                start = self._request_end - request.bytes_behind * byte_time
                serve = self._serve_broadcast if request.id == BROADCAST_ID else self._serve_one
                for delay, reply in serve(framing, servos, request, now):
                    if reply := faults.damage(reply):
                        delay += faults.reply_delay()
                        start = max(self._reply_end, start + delay) + len(reply) * byte_time
                        self._reply_end = start
                        replies.append((self._delivery_time(start), reply))
        return replies

    def _delivery_time(self, arrival: float) -> float:
        """Give when the host gets a reply that reaches the adapter at the time `arrival`.

        The first reply starts the latency timer, and all that come meanwhile leave with it.
        """
        if arrival > self._timer_expiry:
            slow = FTDI_LATENCY if self.faults.slow_adapter else 0.0
            self._timer_expiry = arrival + max(self.latency, slow)
        return self._timer_expiry

    @abstractmethod
    def _model_of(self, servo: Servo) -> BusServoModel:
        """Give the model of a robot file's servo."""

    @abstractmethod
    def _make_servo(self, servo: Servo, motor: Motor) -> ServoType:
        """Switch one servo on."""

    def _make_framing(self, protocol: int) -> Framing:
        """Make what finds the requests of one of the family's protocols."""
        return Framing()

    @abstractmethod
    def _serve_one(
        self, framing: Framing, servos: list[ServoType], request: InstructionPacket, now: float
    ) -> list[DelayedReply]:
        """Have the `servos` of one protocol serve a request to one id, which comes at `now` (s)."""

    @abstractmethod
    def _serve_broadcast(
        self, framing: Framing, servos: list[ServoType], request: InstructionPacket, now: float
    ) -> list[DelayedReply]:
        """Do as `_serve_one` does, for a request to the broadcast id."""


def collided(replies: list[DelayedReply]) -> list[DelayedReply]:
    """Give what is left of replies that are sent at once. Several ruin each other's checksum."""
    if len(replies) <= 1:
        return replies
    delay, reply = replies[0]
    return [(delay, reply[:-1] + bytes((reply[-1] ^ 0xFF,)))]
