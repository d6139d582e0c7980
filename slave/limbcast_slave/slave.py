"""A slave's decisions: joining a master, keeping its time, and serving the limbs on it.

A plain object stepped with a time and messages; `client.py` owns the sockets and the sleeping.
"""

import logging
import math
import secrets
from collections.abc import Sequence

from limbcast_shared.errors import BadInput, Fault, error_of
from limbcast_shared.model.robot import Limb
from limbcast_shared.protocol.messages import (
    LINK_TIMEOUT,
    Frame,
    Hello,
    LimbReport,
    Ping,
    Pong,
    Rejection,
    Telemetry,
    Welcome,
)
from limbcast_shared.transport.clock_offset import ClockOffset
from limbcast_shared.values import Value, checked
from limbcast_slave.bus_manager import BusManager, OpenDriver
from limbcast_slave.follower.limb_follower import Follower
from limbcast_slave.monitors.frame_monitor import FrameMonitor

log = logging.getLogger(__name__)

_PING_PERIOD = 0.1
_TELEMETRY_PERIOD = 0.035
_DEAF_AFTER = 0.3  # Seconds without any message from the master.
_IDLE_RATE = 50.0
_READ_SHARE = 0.7  # Of a tick, for reading the buses.
_COURTESY = 0.001
_CLAIM_SECONDS = 4 * LINK_TIMEOUT  # A dead predecessor keeps its limb for a while.


class Slave:
    """Times are on this machine's monotonic clock, unless they are called the master's."""

    def __init__(
        self,
        limbs: Sequence[str],
        ports: Sequence[str],
        open_driver: OpenDriver,
        *,
        open_in_background: bool = False,
    ) -> None:
        """Make a slave that has yet to join a master.

        Args:
            limbs: The names of the limbs that it serves.
            ports: One port for all limbs, one for each, or none to follow the robot file.
            open_driver: Opens the driver for the limbs on one port.
            open_in_background: Open ports in a thread, as a slave that runs in real time must.
        """
        if len(ports) not in (0, 1, len(limbs)):
            raise BadInput(f"give one --port for all {len(limbs)} limbs, or one for each")
        self._hello = checked(Hello, {"session": secrets.token_hex(6), "limbs": limbs})
        self._ports = list(ports) * len(limbs) if len(ports) == 1 else list(ports)
        self._open_driver, self._open_in_background = open_driver, open_in_background
        self.limbs: tuple[Limb, ...] = ()
        self.courtesy = 0.0
        """Seconds to leave between `write` and `read`, in which slaves on the same core write."""
        self.awaiting = False
        """Whether the last `call` has yet to be answered."""
        self._stations: list[BusManager] = []
        self._followers: dict[str, Follower] = {}
        self._frames = FrameMonitor(())
        self._clock = ClockOffset()
        self._run: str | None = None
        self._seated = False
        self._rate = _IDLE_RATE
        self._tick: int | None = None  # The last one served, counted on the master's clock.
        self._late_ticks = 0
        self._pinged = self._reported = self._heard = -math.inf
        self._reported_following = False
        self._rejected_since: float | None = None
        self._leaving = False

    def receive(self, message: Value, now: float) -> None:
        self._heard = now
        match message:
            case Frame(limb=limb) if limb in self._followers:
                if message.master_session == self._run:
                    self._followers[limb].accept(message, self._master_time(now))
                    self._frames.record_frame(limb)
            case Pong():
                self.awaiting &= message.sent != self._pinged
                if message.master_session == self._run:
                    self._clock.add(message.sent, message.time, now)
                    self._frames.record_pong(message.sent, now)
                self._seated &= message.registered and message.master_session == self._run
            case Welcome():
                self._join(message)
            case Rejection():
                self._rejected(message, now)

    def note_bad_frame(self, limb: str, reason: str) -> None:
        """Remember why a limb's frame was dropped. Unless a good one follows, that is a fault."""
        self._frames.record_dropped_frame(limb, reason)

    def next_tick(self, now: float) -> float:
        """When the next tick is. Ticks lie on the master's clock, so all slaves write together."""
        offset = self._clock.offset
        due = math.floor((now + offset) * self._rate + 1e-6) + 1
        if self._tick is not None and abs(self._tick + 1 - due) <= 1:
            due = self._tick + 1
        return due / self._rate - offset

    def aim(self, now: float) -> None:
        """Work out the goals of the tick at `now`. Missed ticks are skipped, not made up for."""
        tick = math.floor((now + self._clock.offset) * self._rate + 0.25)
        passed = 1 if self._tick is None else tick - self._tick
        self._tick = tick
        if passed > 1 and self._following:
            self._late_ticks += passed - 1
        if abs(passed) > LINK_TIMEOUT * self._rate:  # We were frozen, and the others have stopped.
            for station in self._stations:
                station.note_outage()
        for station in self._stations:
            station.aim(tick / self._rate, min(max(passed, 0), 2) / self._rate)

    def write(self, late: float = 0.0) -> None:
        """Send the goals, `late` seconds after their instant, which all slaves share."""
        for station in self._stations:
            if late < LINK_TIMEOUT:
                station.write()
            else:  # We were frozen since `aim`, and nothing may move after an outage.
                station.withdraw()

    def read(self, now: float) -> list[Value]:
        """Read the buses for the rest of the tick at `now`, and give what to tell the master."""
        for station in self._stations:
            station.read(now, _READ_SHARE / self._rate / len(self._stations))
        recent = abs(now - self._reported) < _TELEMETRY_PERIOD
        if recent or not (self._seated and self._clock.known):
            return []
        # A slave that hears nothing must not pass for well. Once it has reported that its limbs
        # have stopped, it falls silent too, and the master takes the link for lost.
        if now - self._heard > _DEAF_AFTER and not self._reported_following:
            return []
        self._reported, self._reported_following = now, self._following
        return [self._telemetry(now + self._clock.offset)]

    def call_due(self, now: float) -> bool:
        recent = abs(now - self._pinged) < _PING_PERIOD  # Our clock may have been stepped back.
        return not recent or (self._seated and not self._clock.known)

    def call(self, now: float) -> Value:
        """A hello or a ping. Send it at once: it times the round trip."""
        self._pinged, self.awaiting = now, True
        return Ping(session=self._hello.session, sent=now) if self._seated else self._hello

    def leave(self) -> bool:
        """Ask the master to stop the robot. Keep ticking and calling this until it gives True."""
        self._leaving = True
        return not self._following

    def close(self) -> None:
        for station in self._stations:
            station.close()

    @property
    def _following(self) -> bool:
        return any(follower.following for follower in self._followers.values())

    def _master_time(self, now: float) -> float | None:
        return now + self._clock.offset if self._clock.known else None

    def _telemetry(self, master_time: float) -> Telemetry:
        return Telemetry(
            session=self._hello.session,
            time=master_time,
            round_trip=self._clock.round_trip,
            late_ticks=self._late_ticks,
            limbs=tuple(self._report(follower) for follower in self._followers.values()),
        )

    def _report(self, follower: Follower) -> LimbReport:
        """A limb passes for well only once frames are known to reach it."""
        report, name = follower.report(), follower.limb.name
        if self._leaving and self._following:
            return report.model_copy(update={"fault": f"the slave of {name} was shut down"})
        if fault := self._frames.fault(name):
            return report.model_copy(update={"fault": fault})
        if not self._frames.has_heard(name):
            return report.model_copy(update={"joints": None})
        return report

    def _join(self, welcome: Welcome) -> None:
        # A new master waits until the last one's tail has been played out.
        if self._seated or self._following:
            return
        if len(welcome.limbs) != len(self._hello.limbs):
            raise Fault("the master described other limbs than this slave serves")
        if welcome.limbs != self.limbs:
            self._build(welcome.limbs)
        if welcome.master_session != self._run:
            self._run, self._clock, self._tick = welcome.master_session, ClockOffset(), None
        for follower in self._followers.values():
            follower.restart(welcome.epoch)
        self._frames = FrameMonitor(self._followers)
        self._seated, self.awaiting, self._rejected_since = True, False, None
        log.info("serving %s", ", ".join(self._followers))

    def _build(self, limbs: tuple[Limb, ...]) -> None:
        self.close()
        lines: dict[str | None, list[Limb]] = {}
        for index, limb in enumerate(limbs):
            lines.setdefault(self._ports[index] if self._ports else limb.bus.port, []).append(limb)
        self.limbs = limbs
        self._stations = [
            BusManager(own, port, self._open_driver, open_in_background=self._open_in_background)
            for port, own in lines.items()
        ]
        self._followers = {n: f for station in self._stations for n, f in station.followers.items()}
        self._rate = min(limb.bus.rate for limb in limbs)
        wired = not all(limb.bus.virtual for limb in limbs)
        self.courtesy = min(_COURTESY, 0.1 / self._rate) if wired else 0.0

    def _rejected(self, rejection: Rejection, now: float) -> None:
        if self._seated:
            # A master of another version has taken over. Leave, once the tail has been played.
            self._seated = rejection.kind != "version" or self._following
            return
        if self._rejected_since is None:
            self._rejected_since = now
        if rejection.kind != "refused" or now - self._rejected_since > _CLAIM_SECONDS:
            raise error_of(rejection.kind, rejection.reason)
