"""Which slave serves which limb, whether it is alive, and what it last reported.

A slave joins by sending a `Hello`, and then sends `Telemetry` with a report on each of its limbs.
Its *session* is a random name that it chooses when it starts, so a restarted slave counts as a new
one. A slave is *alive* until it has been silent for `LINK_TIMEOUT`. A limb is *well* if its slave
is alive, and reports joint positions and no fault.

All times are in seconds on the master's clock.
"""

import math
from dataclasses import dataclass
from typing import Any

from limbcast_master.estimation.sensor_readings import SensorReadings
from limbcast_shared.devices.registry import family_of
from limbcast_shared.errors import BadInput, Fault, Refused
from limbcast_shared.model.robot import Limb, RobotModel, Role
from limbcast_shared.protocol.capabilities import Capability
from limbcast_shared.protocol.description import fits_version_1
from limbcast_shared.protocol.messages import LINK_TIMEOUT, Hello, LimbReport, Telemetry
from limbcast_shared.protocol.version_1 import describe_report

TORQUE_TIMEOUT = 10.0
"""The seconds that a limb gets to switch its torque on and follow its frame messages.

Eighteen Dynamixel X servos at 57,600 baud need eight seconds.
"""

# The fields of a limb's report that the command `status` shows.
_STATUS_KEYS = ("joints", "goal", "fault", "servos", "limp", "needs_homing", "zone", "tool")
_UPGRADE = "install the master's version of limbcast on the slave's machine"


@dataclass
class _Link:
    """The master's connection to one limb.

    Attributes:
        hello: The message with which the limb's slave joined.
        last_heard: When the newest report was measured, or when the slave joined if there is none.
        report: The newest report.
        round_trip: The time (s) that the slave has measured for a ping to the master and back.
        late_ticks: How many ticks the slave has missed while it was following frame messages.
    """

    hello: Hello
    last_heard: float
    report: LimbReport | None = None
    round_trip: float | None = None
    late_ticks: int = 0


class LimbRegistry:
    """The master's knowledge of its slaves.

    Attributes:
        sensors: What the slaves have reported of their sensors.
    """

    def __init__(self, robot: RobotModel) -> None:
        self._robot = robot
        self.sensors = SensorReadings(robot)
        self._joint_counts = {limb.name: len(limb.joints) for limb in robot.limbs}
        self._limbs_without_feedback = {
            limb.name for limb in robot.limbs if not family_of(limb).measures_position
        }
        self._links: dict[str, _Link] = {}  # By limb name.

    def admit(self, hello: Hello, now: float) -> tuple[Limb, ...]:
        """Register a slave in place of any silent one, and give the limbs that it serves.

        Raises:
            BadInput: It names a wrong limb, or lacks something that one of its limbs needs.
            Refused: A slave that is alive serves one of these limbs.
        """
        limbs = tuple(self._robot.limb(name) for name in hello.limbs)
        names = [limb.name for limb in limbs]
        if len(set(names)) < len(names):
            raise BadInput("a limb is named twice")
        for limb in limbs:
            _check_can_serve(hello, limb)
            if self.session(limb.name, now) not in (None, hello.session):
                cause = f"{limb.name} has a slave already: stop that one first"
                raise Refused(cause, limb=limb.name)
        # A slave that is replaced loses all its limbs, and has to say hello again.
        replaced = {self._links[name].hello.session for name in names if name in self._links}
        replaced.add(hello.session)
        self._links = {
            name: link for name, link in self._links.items() if link.hello.session not in replaced
        }
        self._links |= {name: _Link(hello, now) for name in names}
        return limbs

    def knows(self, session: str) -> bool:
        """Tell whether the slave with this session name is registered."""
        return any(link.hello.session == session for link in self._links.values())

    def can(self, limb: str, capability: Capability) -> bool:
        """Tell whether the limb has a slave, and that slave has a capability."""
        return limb in self._links and capability in self._links[limb].hello.capabilities

    def require(self, limb: str, capability: Capability) -> None:
        """Raise `Refused` if the limb has a slave, and that slave lacks a capability."""
        link = self._links.get(limb)
        if link is not None and capability not in link.hello.capabilities:
            raise Refused(f"the slave of {limb} has no {capability}: {_UPGRADE}", limb=limb)

    def record(self, telemetry: Telemetry, now: float) -> None:
        """Keep a slave's reports on the limbs that it is registered for, unless they are stale.

        Raises:
            BadInput: A report has the wrong number of joints.
        """
        for report in telemetry.limbs:
            link = self._links.get(report.limb)
            if link is None or link.hello.session != telemetry.session:
                continue
            count = self._joint_counts[report.limb]
            if any(q is not None and len(q) != count for q in (report.joints, report.goal)):
                raise BadInput(f"{report.limb} has {count} joints")
            # A report's age counts from when it was measured, and not from its arrival. Otherwise a
            # backlog of old reports would make a dead slave look alive.
            measured_at = min(telemetry.time, now)
            if measured_at > now - LINK_TIMEOUT:
                link.last_heard, link.report = measured_at, report
                link.round_trip, link.late_ticks = telemetry.round_trip, telemetry.late_ticks
                self.sensors.record(report, measured_at)

    def session(self, limb: str, now: float) -> str | None:
        """Give the session name of the limb's slave, or None unless one is alive."""
        return self._links[limb].hello.session if self._is_alive(limb, now) else None

    def report(self, limb: str) -> LimbReport | None:
        """Give the limb's newest report, however old, or None if its slave has sent none."""
        return self._links[limb].report if limb in self._links else None

    def joints(self, limb: str) -> tuple[float, ...] | None:
        """Give the limb's last measured joint positions, in radians or metres, if there are any."""
        report = self.report(limb)
        return None if report is None else report.joints

    def measured_at(self, limb: str) -> float:
        """Give the time at which the limb's newest report was made, or -∞ if there is none."""
        link = self._links.get(limb)
        return -math.inf if link is None or link.report is None else link.last_heard

    def is_following(self, limb: str, since: float) -> bool:
        """Tell whether a report made after the time `since` shows the limb following its frames."""
        link = self._links.get(limb)
        if link is None or link.report is None or link.last_heard <= since:
            return False
        # The protocol lets a leg's slave leave the field `following` out. Then a report with a goal
        # counts as following.
        says_not_following = (
            "following" in link.report.model_fields_set and not link.report.following
        )
        return link.report.goal is not None and not says_not_following

    def fault(self, limb: str, now: float) -> Fault | None:
        """Tell why the limb cannot be moved now, with the remedy. None means that it can."""
        if limb not in self._links:
            remedy = f"start `limbcast slave --limb {limb} --port DEVICE`"
            return Fault(f"{limb} has no slave: {remedy}", limb=limb)
        if not self._is_alive(limb, now):
            remedy = "check its process and the network"
            return Fault(f"the slave of {limb} has gone silent: {remedy}", limb=limb)
        report = self.report(limb)
        if report is not None and report.fault:
            details: dict[str, Any] = {**(report.fault_details or {}), "limb": limb}
            return Fault(report.fault, **details)
        if self.joints(limb) is None:
            return Fault(f"{limb} has no joint readings yet", limb=limb)
        return None

    def combined_fault(self, limbs: list[str], now: float) -> Fault | None:
        """Join the faults of several limbs into one line. The details are the first limb's."""
        faults = {limb: fault for limb in limbs if (fault := self.fault(limb, now))}
        if not faults:
            return None
        causes = [str(fault) for fault in faults.values()]
        absent = [limb for limb in faults if limb not in self._links]
        if len(absent) > 1:
            remedy = "start `limbcast slave --limb NAME --port DEVICE` for each"
            causes = [f"no slave for {', '.join(absent)}: {remedy}"]
            causes += [str(fault) for limb, fault in faults.items() if limb not in absent]
        first_fault = next(iter(faults.values()))
        return Fault("; ".join(dict.fromkeys(causes)), **first_fault.details)

    def require_well(self, limbs: list[str], now: float) -> None:
        """Raise the `combined_fault` of these limbs, unless all of them can be moved."""
        if fault := self.combined_fault(limbs, now):
            raise fault

    def status(self, now: float) -> dict[str, Any]:
        """Give each limb's entry in the reply to the command `status`."""
        return {limb: self._limb_status(limb, now) for limb in self._joint_counts}

    def _limb_status(self, limb: str, now: float) -> dict[str, Any]:
        link = self._links.get(limb)
        link_state = "up" if self._is_alive(limb, now) else "lost"
        report = describe_report(self.report(limb) or LimbReport(limb=limb))
        return {
            "link": link_state if link else "missing",
            "slave": link.hello.session if link else None,
            "ready": self.fault(limb, now) is None,
            "round_trip": link.round_trip if link else None,
            "late_ticks": link.late_ticks if link else 0,
            "positions_assumed": limb in self._limbs_without_feedback,
            "supply_current": link.report.supply_current if link and link.report else None,
            **{key: report[key] for key in _STATUS_KEYS},
        }

    def _is_alive(self, limb: str, now: float) -> bool:
        return limb in self._links and now - self._links[limb].last_heard < LINK_TIMEOUT


def _check_can_serve(hello: Hello, limb: Limb) -> None:
    """Raise `BadInput` if the slave would ignore or misread a part of the limb's description."""
    if limb.bus.driver not in hello.drivers:
        cause = f"has no driver {limb.bus.driver!r}: {_UPGRADE}, and the package with that driver"
    elif limb.role is Role.ARM and Capability.ARMS not in hello.capabilities:
        cause = f"serves no arms: {_UPGRADE}"
    elif limb.sensors and Capability.SENSORS not in hello.capabilities:
        cause = f"reads no sensors: {_UPGRADE}"
    elif Capability.SETTINGS not in hello.capabilities and not fits_version_1(limb):
        cause = f"cannot take the limb's device settings: {_UPGRADE}"
    else:
        return
    raise BadInput(f"the slave of {limb.name} {cause}", limb=limb.name)
