"""Which slave serves which limb, whether it is alive, and what it last reported."""

from dataclasses import dataclass

from limbcast_master.planning.jobs import Result
from limbcast_shared.errors import BadInput, Refused
from limbcast_shared.model.robot import Limb, RobotModel
from limbcast_shared.protocol.messages import LINK_TIMEOUT, Hello, LimbReport, Telemetry

TORQUE_TIMEOUT = 10.0
"""Seconds that a limb gets to take up its frames. Eighteen X servos at 57,600 baud need eight."""


@dataclass
class _Seat:
    session: str
    heard: float
    peer: bytes
    report: LimbReport | None = None
    round_trip: float | None = None
    late_ticks: int = 0


class LimbRegistry:
    def __init__(self, robot: RobotModel) -> None:
        self._robot = robot
        self._sizes = {limb.name: len(limb.joints) for limb in robot.limbs}
        self._seats: dict[str, _Seat] = {}
        self._sessions: dict[str, list[str]] = {}

    def admit(self, hello: Hello, peer: bytes, now: float) -> tuple[Limb, ...]:
        """Seat a slave, unless a living one has one of its limbs."""
        limbs = tuple(self._robot.limb(name) for name in hello.limbs)
        names = [limb.name for limb in limbs]
        if len(set(names)) < len(names):
            raise BadInput("a limb is named twice")
        for name in names:
            if self._alive(name, now) and self._seats[name].session != hello.session:
                raise Refused(f"{name} has a slave already: stop that one first")
        for session in {hello.session} | {
            self._seats[n].session for n in names if n in self._seats
        }:
            for name in self._sessions.pop(session, []):
                del self._seats[name]
        self._sessions[hello.session] = names
        self._seats |= {name: _Seat(hello.session, now, peer) for name in names}
        return limbs

    def knows(self, session: str) -> bool:
        return session in self._sessions

    def record(self, telemetry: Telemetry, peer: bytes, now: float) -> None:
        for report in telemetry.limbs:
            seat = self._seats.get(report.limb)
            if seat is None or seat.session != telemetry.session:
                continue
            size = self._sizes[report.limb]
            if any(q is not None and len(q) != size for q in (report.joints, report.goal)):
                raise BadInput(f"{report.limb} has {size} joints")
            # Counting from when it was measured keeps a backlog from passing for a living slave.
            if (measured := min(telemetry.time, now)) > now - LINK_TIMEOUT:
                seat.heard, seat.peer, seat.report = measured, peer, report
                seat.round_trip, seat.late_ticks = telemetry.round_trip, telemetry.late_ticks

    def session(self, limb: str, now: float) -> str | None:
        """Stands for the limb's slave, if one is alive."""
        return self._seats[limb].session if self._alive(limb, now) else None

    def report(self, limb: str) -> LimbReport | None:
        return self._seats[limb].report if limb in self._seats else None

    def joints(self, limb: str) -> tuple[float, ...] | None:
        report = self.report(limb)
        return None if report is None else report.joints

    def is_following(self, limb: str, since: float) -> bool:
        """Tell whether a report made after the time `since` shows the limb following its frames."""
        seat = self._seats.get(limb)
        if seat is None or seat.report is None or seat.heard <= since:
            return False
        # The protocol lets a leg's slave leave `following` out. Then its goal has to serve.
        denies_it = "following" in seat.report.model_fields_set and not seat.report.following
        return seat.report.goal is not None and not denies_it

    def trouble(self, limb: str, now: float) -> str | None:
        """Why the limb cannot be moved now, with the remedy."""
        if limb not in self._seats:
            return f"{limb} has no slave: start `limbcast slave --limb {limb} --port DEVICE`"
        if not self._alive(limb, now):
            return f"the slave of {limb} has gone silent: check its process and the network"
        report = self.report(limb)
        if report is not None and report.fault:
            return report.fault
        return f"{limb} has no joint readings yet" if self.joints(limb) is None else None

    def troubles(self, limbs: list[str], now: float) -> str | None:
        """Every limb's trouble in one line."""
        absent = [limb for limb in limbs if limb not in self._seats]
        causes = [
            self.trouble(limb, now) for limb in limbs if len(absent) < 2 or limb not in absent
        ]
        if len(absent) > 1:
            remedy = "start `limbcast slave --limb NAME --port DEVICE` for each"
            causes.insert(0, f"no slave for {', '.join(absent)}: {remedy}")
        return "; ".join(dict.fromkeys(filter(None, causes))) or None

    def status(self, now: float) -> Result:
        return {limb: self._status(limb, now) for limb in self._sizes}

    def _status(self, limb: str, now: float) -> Result:
        seat = self._seats.get(limb)
        report = self.report(limb) or LimbReport(limb=limb)
        link = "missing" if seat is None else "up" if self._alive(limb, now) else "lost"
        return {
            "link": link,
            "slave": seat.session if seat else None,
            "ready": self.trouble(limb, now) is None,
            "round_trip": seat.round_trip if seat else None,
            "late_ticks": seat.late_ticks if seat else 0,
            **report.model_dump(
                exclude={"limb", "expired_epoch", "following", "retreating", "request_status"}
            ),
        }

    def _alive(self, limb: str, now: float) -> bool:
        return limb in self._seats and now - self._seats[limb].heard < LINK_TIMEOUT
