"""Taking one guard out of the product, to show that the campaign would notice its loss.

The product has no switch for this. Each guard is patched away by name, so the patch fails loudly
once the thing that it replaces has been renamed or removed.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pkgutil import resolve_name
from unittest.mock import patch

import numpy as np

_SERVO_BUS = "limbcast_slave.drivers.servo_bus"
_FOLLOWER = "limbcast_slave.follower.limb_follower.LimbFollower"
_LIMB_MONITOR = "limbcast_master.supervisor.limb_monitor.LimbMonitor"

Replacements = dict[str, object]
"""What to put in the place of each dotted name."""


def _loosened_follower(loosen: Callable[[float, float, float], tuple]) -> Replacements:
    """Have every follower keep other limits (lower, upper, speed) than its joints' own."""
    usual_init = resolve_name(f"{_FOLLOWER}.__init__")

    def init(follower, *args, **kwargs):
        usual_init(follower, *args, **kwargs)
        follower._limits = [loosen(*limits) for limits in follower._limits]

    return {f"{_FOLLOWER}.__init__": init}


def _position_limit() -> Replacements:
    """The slave sends goals beyond a joint's limits, if its frames ask for them."""
    return _loosened_follower(lambda lower, upper, speed: (-math.inf, math.inf, speed))


def _speed_limit() -> Replacements:
    """The slave moves its goals as fast as its frames do."""
    return _loosened_follower(lambda lower, upper, speed: (lower, upper, math.inf))


def _torque_wait() -> Replacements:
    """The torque counts as confirmed as soon as it has been asked for."""
    method_name = f"{_SERVO_BUS}.driver.ServoBusDriver.enable_torque"
    usual_method = resolve_name(method_name)

    def enable_torque(driver, limb, joints):
        usual_method(driver, limb, joints)
        driver._confirmed.add(limb)

    return {
        method_name: enable_torque,
        "limbcast_slave.drivers.interface.Reading.torque_pending": property(lambda _: False),
    }


def _seam_check() -> Replacements:
    """A servo is driven wherever it stands, whatever its Homing Offset and its encoder's seam."""
    return {
        f"{_SERVO_BUS}.safe_range.SafeRange.problem": lambda *args, **kwargs: None,
        f"{_SERVO_BUS}.torque_switch.TorqueSwitch._distance_to_goal": lambda *_: 0.0,
    }


def _lease() -> Replacements:
    """A motion goes on when its owner has fallen silent."""
    return {"limbcast_master.supervisor.ownership.Ownership.silent_owner": lambda *_: None}


def _idle_watch() -> Replacements:
    """Only the limbs that the present plan moves are watched."""
    usual_fault = resolve_name(f"{_LIMB_MONITOR}.fault")

    def fault(monitor, now, epochs, excused, **kwargs):
        idle = set(monitor._limbs) - set(epochs)
        return usual_fault(monitor, now, epochs, {*excused, *idle}, **kwargs)

    return {f"{_LIMB_MONITOR}.fault": fault}


def _stall_monitor() -> Replacements:
    """No slave notices a joint that does not follow its goal."""
    return {"limbcast_slave.monitors.stall_monitor.StallMonitor.check": lambda *_: None}


def _measured_arrival() -> Replacements:
    """A motion is done when its plan is, wherever the joints are."""

    def no_misses(limb, *args, **kwargs):
        return np.zeros(len(limb.joints), bool)

    return {
        "limbcast_master.manipulation.arm_coordinator.unexplained_misses": no_misses,
        "limbcast_master.locomotion.executor.legs_have_arrived": lambda *_: True,
    }


GUARDS: dict[str, Callable[[], Replacements]] = {
    "position-limit": _position_limit,
    "speed-limit": _speed_limit,
    "torque-wait": _torque_wait,
    "seam-check": _seam_check,
    "lease": _lease,
    "idle-watch": _idle_watch,
    "stall-monitor": _stall_monitor,
    "measured-arrival": _measured_arrival,
}


@contextmanager
def without(guard: str) -> Iterator[None]:
    """Take a guard out of the product for the time of a `with` block.

    Raises:
        AttributeError: The product no longer has what the guard's patch replaces.
    """
    with ExitStack() as patches:
        for name, replacement in GUARDS[guard]().items():
            patches.enter_context(patch(name, replacement))
        yield
