"""Compares a robot file with the hardware on each of its ports. Nothing moves."""

import time
from collections.abc import Sequence
from contextlib import closing

from limbcast_shared.devices.family import load_reference
from limbcast_shared.devices.registry import family_of
from limbcast_shared.errors import BadInput, Fault
from limbcast_shared.model.robot import Limb, RobotModel
from limbcast_slave.drivers.bringup.interface import LineReport
from limbcast_slave.drivers.factory import assign_ports, open_driver

DRIVER_TIMEOUT = 15.0
"""Seconds that a driver gets to find its devices, or to give up on them."""
READ_BUDGET = 0.05
"""Seconds for each call of the driver's `read`."""


def check_robot(robot: RobotModel, ports: Sequence[str]) -> list[LineReport]:
    """Check every port of a robot, with its family's own check or else through its driver.

    Args:
        robot: The robot.
        ports: One port for all limbs, or one for each. If there is none, the file's are used.
            If some limb is left without a port of its own, the check covers only the limbs whose
            family has its own `check` function. If no family has one, it covers all limbs.

    Raises:
        BadInput: The robot has no hardware, or the ports do not fit its limbs.
    """
    limbs = [limb for limb in robot.limbs if family_of(limb).has_port]
    if not limbs:
        driver = robot.limbs[0].bus.driver
        raise BadInput(f"{robot.name} has no hardware to check: its driver is {driver}")
    each_has_a_port = len(ports) == len(limbs) if ports else all(limb.bus.port for limb in limbs)
    if not each_has_a_port:
        limbs = [limb for limb in limbs if family_of(limb).check] or limbs
    return [_check_port(port, sharing) for port, sharing in assign_ports(limbs, ports).items()]


def _check_port(port: str, limbs: Sequence[Limb]) -> LineReport:
    with_tools = [limb.with_tool_as_joint() for limb in limbs]
    ids = sorted(servo.id for limb in with_tools for servo in limb.servos)
    report = LineReport(port, limbs[0].bus.baud, ids)
    report.servos_reply = family_of(limbs[0]).measures_position
    try:
        if (reference := family_of(limbs[0]).check) is None:
            _check_through_driver(limbs, report)
        else:
            load_reference(reference)(with_tools, report)
    except Fault as error:
        report.error(str(error))
    report.found_ids.sort()
    report.findings.sort(key=lambda finding: finding.severity)  # "error" sorts before "warning".
    return report


def _check_through_driver(limbs: Sequence[Limb], report: LineReport) -> None:
    """Read as a slave would, until each limb has a position, a fault, or a need for homing."""
    with closing(open_driver(limbs, report.port)) as driver:
        deadline = time.monotonic() + DRIVER_TIMEOUT
        while True:
            readings = driver.read(READ_BUDGET)
            decided = all(r.joints or r.fault or r.needs_homing for r in readings.values())
            if decided or time.monotonic() > deadline:
                break
    for limb in limbs:
        reading = readings[limb.name]
        if reading.joints or reading.needs_homing:
            report.found_ids += [servo.id for servo in limb.with_tool_as_joint().servos]
        if reading.needs_homing:
            fix = "start the robot with `limbcast up`, and run `limbcast calibrate`"
            report.warning(f"{limb.name} must be homed before it moves", fix)
        elif reading.fault:
            # A fault reads "limb: cause: remedy".
            cause, _, remedy = reading.fault.removeprefix(f"{limb.name}: ").partition(": ")
            report.error(f"{limb.name}: {cause}", remedy or None)
        elif not reading.joints:
            problem = f"{limb.name} reports no position within {DRIVER_TIMEOUT:g} s"
            report.error(problem, "check its power, its cable and `baud` in the robot file")
