"""The driver, which a slave runs for each line of toy servos."""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial

from limbcast.drivers import Limb, Line, Reading
from toy_servo import protocol
from toy_servo.protocol import GOAL, READ, REPLY, REQUEST, TORQUE, Decoder, Packet

SILENT_TIME = 0.6
"""Seconds without a reply after which a servo is at fault."""


def read_servos(
    line: Line, decoder: Decoder, ids: Collection[int], seconds: float
) -> dict[int, Packet]:
    """Ask some servos for their positions, and give the replies that come within `seconds`."""
    line.write(b"".join(protocol.encode(REQUEST, Packet(servo_id, READ)) for servo_id in ids))
    deadline = line.now() + seconds
    replies: dict[int, Packet] = {}
    while not replies.keys() >= set(ids) and (left := deadline - line.now()) > 0:
        replies |= {reply.id: reply for reply in decoder.feed(line.read(1024, left))}
    return replies


class ToyDriver:
    """Implements `limbcast.drivers.Driver`."""

    def __init__(self, limbs: Sequence[Limb], line: Line) -> None:
        self._limbs = {limb.name: limb for limb in limbs}
        self._line, self._decoder = line, Decoder(REPLY)
        self._heard_at = {servo.id: line.now() for limb in limbs for servo in limb.servos}
        self._replies: dict[int, Packet] = {}
        self._unconfirmed: dict[int, bool] = {}  # The torque that a servo has yet to report.

    def read(self, budget: float) -> Mapping[str, Reading]:
        """Repeat the torque commands that are unconfirmed, and read every servo."""
        for servo_id, is_on in self._unconfirmed.items():
            self._line.write(protocol.encode(REQUEST, Packet(servo_id, TORQUE, is_on)))
        asked_at = self._line.now()
        for reply in read_servos(self._line, self._decoder, self._heard_at, budget).values():
            self._replies[reply.id], self._heard_at[reply.id] = reply, asked_at
            if self._unconfirmed.get(reply.id) == reply.code:
                del self._unconfirmed[reply.id]
        return {name: self._reading(limb) for name, limb in self._limbs.items()}

    def enable_torque(self, limb: str, joints: Sequence[float]) -> None:
        """Switch the torque on. A toy servo then holds where it is, so it needs no first goal."""
        self._unconfirmed |= {servo.id: True for servo in self._limbs[limb].servos}

    def prepare(self, goals: Mapping[str, Sequence[float]]) -> Callable[[], None]:
        """Build the packets now, so that sending them takes no time."""
        packets = [
            protocol.encode(REQUEST, Packet(servo.id, GOAL, protocol.count_of(servo, angle)))
            for name, angles in goals.items()
            for servo, angle in zip(self._limbs[name].servos, angles, strict=True)
        ]
        return partial(self._line.write, b"".join(packets))

    def disable_torque(self, limb: str) -> None:
        """Switch the torque off at once. `read` repeats that until it is confirmed."""
        for servo in self._limbs[limb].servos:
            self._unconfirmed[servo.id] = False
            self._line.write(protocol.encode(REQUEST, Packet(servo.id, TORQUE, 0)))

    def close(self) -> None:
        """Release the line. The servos keep holding."""
        self._line.close()

    def _reading(self, limb: Limb) -> Reading:
        for joint, servo in zip(limb.joints, limb.servos, strict=True):
            if self._line.now() - self._heard_at[servo.id] > SILENT_TIME:
                fault = f"no answer from {limb.name} {joint.name}: check its cable"
                return Reading(None, fault=fault, fault_joint=joint.name)
        if any(servo.id not in self._replies for servo in limb.servos):
            return Reading(None)
        return Reading(
            tuple(protocol.angle_of(each, self._replies[each.id].value) for each in limb.servos),
            measured_at=min(self._heard_at[servo.id] for servo in limb.servos),
            torque_pending=any(self._unconfirmed.get(servo.id) for servo in limb.servos),
        )
