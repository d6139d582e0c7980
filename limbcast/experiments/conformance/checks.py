"""The checks of the conformance suite, and `check_driver`, which runs them.

Throughout every check, the bench also watches that no goal jumps at torque-on, and that none breaks
a joint's position or speed limit.
"""

import logging
import math
from collections.abc import Callable
from contextlib import suppress
from os import PathLike

import numpy as np

from limbcast.experiments.conformance.bench import Bench, NonconformanceError
from limbcast_shared.devices.registry import family_of
from limbcast_shared.errors import BadInput, LimbcastError
from limbcast_shared.files.robot.loader import load_robot

# These are in seconds.
NOTICE_TIME = 1.5
"""The time within which trouble must have become a latched fault."""
_SETTLING_TIME = 0.6  # After a fault is latched, the limb has this long to come to rest.
_WATCHING_TIME = 0.6  # For how long a limb is watched, to see that it stays still.

_LIMIT_INSET = 0.1  # A move ends this many degrees or millimetres inside a limit.


def check_driver(robot: str | PathLike[str], *, limb: str | None = None) -> dict[str, str]:
    """Run a device family's driver through the conformance suite, against its own emulator.

    This opens no port, and runs faster than real time. The checks are "torque-on", "limits",
    "silence", "unplugging" and "restart". docs/drivers.md says what each demands.

    Args:
        robot: A built-in name, or the path of a robot file that uses the family.
        limb: The limb to test. By default it is the first.

    Returns:
        What went wrong in each check that failed, by the check's name. It is empty if all passed.

    Raises:
        BadInput: The robot file is wrong, or the family has no hardware or no emulator.
    """
    model = load_robot(robot)
    tested = model.limbs[0] if limb is None else model.limb(limb)
    if not family_of(tested).has_port:
        raise BadInput(f"the driver {tested.bus.driver} has no hardware, so there is none to fail")
    failures: dict[str, str] = {}
    bench, disabled_level = Bench(tested), logging.root.manager.disable
    logging.disable(logging.WARNING)  # The master and the slave would log each injected fault.
    try:
        for name, check in _CHECKS.items():
            try:
                check(bench)
            except (NonconformanceError, LimbcastError) as error:
                failures[name] = bench.broken_rule or str(error)
                bench = Bench(tested)
    finally:
        logging.disable(disabled_level)
    return failures


def _check_torque_on(bench: Bench) -> None:
    """Starting moves nothing. The torque comes on where the limb is, and goes off when asked."""
    with bench.standing_still("when the driver started"):
        bench.wait_for_driver()
        bench.rig.run(_WATCHING_TIME)
    _switch_on(bench)
    if bench.family.measures_position:
        bench.move(bench.nearby_pose())
    bench.robot.limp()
    bench.rig.run(_SETTLING_TIME)
    bench.require(bench.powered_count == 0, "a motor kept its torque after `limp`")
    if bench.family.measures_position:
        # Turn the joints by hand, so that the goals which the servos remember are out of date.
        for motor, position in zip(bench.motors, bench.nearby_pose(), strict=True):
            motor.position = position
        bench.rig.run(_SETTLING_TIME)
    _switch_on(bench)


def _check_limits(bench: Bench) -> None:
    """Every joint reaches both of its limits, and reports that it is there."""
    _switch_on(bench)
    start = bench.positions
    for limit in (-math.inf, math.inf):
        # A joint without limits goes half a turn.
        pose = [
            np.clip(limit, here - math.pi, here + math.pi)
            if joint.continuous
            else np.clip(limit, joint.lower + inset, joint.upper - inset)
            for joint, here in zip(bench.limb.joints, start, strict=True)
            for inset in [_LIMIT_INSET * joint.unit]
        ]
        bench.move(pose)
        _require_true_report(bench)
    bench.move(list(start))


def _check_silence(bench: Bench) -> None:
    """Devices that stop answering are a fault, and nothing moves when they are back."""
    _switch_on(bench)
    bench.interrupt_move("lost")
    _require_fault_and_recovery(bench, "silent devices")


def _check_unplugging(bench: Bench) -> None:
    """A lost line is a fault even at rest, and nothing moves when it is plugged in again."""
    _switch_on(bench)
    bench.robot.sim.inject("unplug")
    _require_fault_and_recovery(bench, "an unplugged line")


def _check_restart(bench: Bench) -> None:
    """A new slave takes over a limb that holds. Devices that restart are a fault."""
    _switch_on(bench)
    bench.move(bench.nearby_pose())
    [node] = bench.rig.nodes
    with bench.standing_still("when its slave was restarted"):
        node.running = False
        bench.rig.run(1.0)
        node.restart()
        bench.wait_for_driver()
        bench.robot.resume()
        bench.rig.run(_WATCHING_TIME)
    _switch_on(bench)
    # A limb that reports no position can start again only from its rest pose.
    bench.move(bench.limb.rest_joints)
    with suppress(BadInput):  # An emulator need not have this fault.
        bench.robot.sim.inject("power-cycle")
        _require_fault_and_recovery(bench, "devices that restarted")


def _switch_on(bench: Bench) -> None:
    """Bring the limb under torque where it is, and require that it stays there."""
    bench.wait_for_driver()
    bench.home_if_needed()
    start = bench.positions
    bench.robot.freeze()
    bench.require(bench.powered_count == len(bench.motors), "torque was confirmed, but is not on")
    bench.rig.run(_WATCHING_TIME)
    bench.require_at(start, "the limb moved at torque-on")
    _require_true_report(bench)


def _require_true_report(bench: Bench) -> None:
    reported = bench.robot.status()["limbs"][bench.limb.name]["joints"]
    bench.require(reported, "the limb reports no position")
    bench.require_at(reported or (), "the reported position is wrong")


def _require_fault_and_recovery(bench: Bench, cause: str) -> None:
    """Require that an injected fault is latched, moves nothing, and can be recovered from."""
    bench.wait_until(lambda: bench.robot.status()["fault"], NOTICE_TIME, f"no fault for {cause}")
    bench.rig.run(_SETTLING_TIME)
    with bench.standing_still(f"unasked, after {cause}"):
        bench.robot.sim.inject("clear")
        bench.wait_for_driver()
        bench.robot.resume()
        bench.rig.run(_WATCHING_TIME)
    _switch_on(bench)
    bench.move(bench.nearby_pose())


_CHECKS: dict[str, Callable[[Bench], None]] = {
    "torque-on": _check_torque_on,
    "limits": _check_limits,
    "silence": _check_silence,
    "unplugging": _check_unplugging,
    "restart": _check_restart,
}
