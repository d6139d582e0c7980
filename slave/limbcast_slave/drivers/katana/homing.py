"""Finding a Katana's stops, which it can only sense as standstill."""

import math
from collections.abc import Callable

from limbcast_shared.katana import Flag, count_of, counts_per_radian, motor_of
from limbcast_shared.robot import Joint, Limb, Servo
from limbcast_slave.drivers.katana.controller import Controller
from limbcast_slave.drivers.katana.link import Step, Trouble

_SEARCH_SHARE, _PARK_SHARE = 0.5, 0.9  # Of the joint's speed limit.
_LEAD = 1200  # Counts by which the target may be ahead: all that it moves if this process dies.
_STILL, _ARRIVED, _PUSHING = 15, 100, 400  # Counts.
_STILL_SECONDS = 0.4
_SPARE_SECONDS = 5.0


def home(controller: Controller, limb: Limb) -> Step[None]:
    """Run each motor to its stop and from there to the limb's rest pose, one after another."""
    counts = yield from controller.positions()
    for servo in limb.servos:
        yield from controller.command(servo.id, Flag.FREEZE, counts[servo.id])
    axes = zip(limb.joints, limb.servos, limb.rest, strict=True)
    for joint, servo, rest in sorted(axes, key=lambda axis: motor_of(axis[1]).order):
        stop, far = motor_of(servo).stops
        # Counting from the far stop, the search ends in range wherever it begins: no wrap.
        yield from controller.set_actual(servo.id, far)
        beyond = stop + int(math.copysign(_LEAD, stop - far))
        if (yield from _creep(controller, joint, servo, beyond, _SEARCH_SHARE)):
            raise Trouble(f"found no stop for {joint.name}: check `stops` in the robot file")
        yield from controller.set_actual(servo.id, stop)
        if not (yield from _creep(controller, joint, servo, count_of(servo, rest), _PARK_SHARE)):
            raise Trouble(f"cannot move {joint.name} away from its stop: clear its way")


def _creep(
    controller: Controller, joint: Joint, servo: Servo, end: int, share: float
) -> Step[bool]:
    """Lead a motor toward `end`. True if it gets there; False, and frozen, if it stands still."""
    now: Callable[[], float] = controller.link.line.now
    speed = share * joint.speed * counts_per_radian(servo)
    target = place = float(controller.counts[servo.id])
    started = moved_at = stepped_at = now()
    limit = 3 * abs(end - place) / speed + _SPARE_SECONDS
    while now() - started < limit:
        count = (yield from controller.positions())[servo.id]
        if target == end and abs(count - end) < _ARRIVED:
            return True
        if abs(count - place) > _STILL or abs(target - count) < min(_PUSHING, abs(end - count)):
            place, moved_at = count, now()
        elif now() - moved_at > _STILL_SECONDS:
            yield from controller.command(servo.id, Flag.FREEZE, count)
            return False
        stride, stepped_at = speed * (now() - stepped_at), now()
        target = min(max(end, target - stride, count - _LEAD), target + stride, count + _LEAD)
        yield from controller.command(servo.id, Flag.ON, round(target))
        # A retry's delay is no standstill: the motor had no new target in that time.
        moved_at += max(now() - stepped_at - _STILL_SECONDS / 4, 0)
        yield
    raise Trouble(f"took over {limit:.0f} s to home {joint.name}: check its motor and `max_speed`")
