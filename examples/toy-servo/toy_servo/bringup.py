"""What `limbcast scan` and `limbcast check` do for toy servos. Both only read."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import closing

from limbcast.drivers import FoundServo, Limb, LineReport, open_line
from toy_servo import FAMILY, protocol
from toy_servo.driver import read_servos

FACTORY_BAUD = 115_200
REPLY_TIME = 0.2
"""Seconds within which every servo on a line has answered."""


def scan(
    port: str, bauds: Sequence[int], version: int | None, progress: Callable[[str], None]
) -> Iterator[FoundServo]:
    """Yield the toy servos on a port. They have only one protocol, so `version` is not used."""
    for baud in bauds or [FACTORY_BAUD]:
        progress(f"{port}: toy servos at {baud} baud")
        for servo_id in _read_once(port, baud, FAMILY.ids):
            yield FoundServo(id=servo_id, baud=baud, model="T-1")


def check(limbs: Sequence[Limb], report: LineReport) -> None:
    """Report the servos that are missing, and the joints that stand outside their limits."""
    replies = _read_once(report.port, report.baud, report.expected_ids)
    for limb in limbs:
        for joint, servo in zip(limb.joints, limb.servos, strict=True):
            name = f"{limb.name} {joint.name} (servo {servo.id})"
            if servo.id not in replies:
                report.error(f"no answer from {name}", "check its cable")
                continue
            report.found_ids.append(servo.id)
            if not joint.lower <= protocol.angle_of(servo, replies[servo.id].value) <= joint.upper:
                report.warning(f"{name} stands outside its limits", "correct `offsets_deg`")


def _read_once(port: str, baud: int, ids: Collection[int]) -> dict[int, protocol.Packet]:
    with closing(open_line(port, baud)) as line:
        return read_servos(line, protocol.Decoder(protocol.REPLY), ids, REPLY_TIME)
