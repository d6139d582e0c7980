"""A slave's decisions: joining a master, keeping its time, and serving some of its limbs.

`Slave` is a plain object that is stepped with a time and messages. `process.py` owns the sockets
and the sleeping. Each tick has three steps: `prepare_goals`, `write_goals` and `read_buses`.

To join, a slave sends `Hello` until the master answers with a `Welcome`, which describes the limbs.
The slave is then registered. From then on it sends `Ping`, and each `Pong` refines its estimate of
the master's clock. A session is the random id of one run of a process, so a new `master_session`
means that the master has been restarted or replaced.
"""

import logging
import math
import secrets
from collections.abc import Sequence

from limbcast_shared.devices.registry import driver_names, family_of
from limbcast_shared.errors import BadInput, Fault, Refused, error_of
from limbcast_shared.model.robot import Limb
from limbcast_shared.protocol.capabilities import Capability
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
from limbcast_shared.protocol.wire import NEWEST_VERSION
from limbcast_shared.transport.clock_offset import ClockOffset
from limbcast_shared.validation import Value, checked
from limbcast_slave.bus_manager import BusManager, OpenDriver
from limbcast_slave.follower.limb_follower import LimbFollower
from limbcast_slave.monitors.frame_monitor import FrameMonitor
from limbcast_slave.sensors.sensor_set import SensorPorts, SensorSet

log = logging.getLogger(__name__)

# These are in seconds.
_PING_PERIOD = 0.1
_TELEMETRY_PERIOD = 0.035
_MASTER_SILENCE = 0.3  # After this long without any message, the slave stops reporting.
# For how long a slave that is refused its limbs keeps asking. If the limbs' previous slave has
# died, the master keeps them reserved until that link times out.
_CLAIM_PATIENCE = 4 * LINK_TIMEOUT
_MAX_READ_DELAY = 0.001  # See `Slave.read_delay`.

_IDLE_RATE = 50.0  # Ticks in a second, until the master has described the limbs.
_READ_SHARE = 0.7  # The share of a tick that may be spent on reading the buses.
_MAX_READ_DELAY_SHARE = 0.1  # Nor may `read_delay` exceed this share of a tick.
# However many ticks were missed, a goal then moves at most as far as it may in this many ticks.
_MAX_TICKS_PER_STEP = 2


class Slave:
    """Serves one or more limbs. Times are seconds on this machine's monotonic clock.

    Attributes:
        limbs: The limbs as the master has described them. It is empty until then.
        protocol_version: The version in which to encode this slave's messages.
        read_delay: The seconds to leave between `write_goals` and `read_buses`, in which other
            slaves on the same processor core write their goals.
        awaits_answer: Whether the last message from `ping_or_hello` has yet to be answered.
    """

    def __init__(
        self,
        limbs: Sequence[str],
        ports: Sequence[str],
        open_driver: OpenDriver,
        *,
        open_in_background: bool = False,
        sensor_ports: SensorPorts | None = None,
    ) -> None:
        """Make a slave that has yet to join a master.

        Args:
            limbs: The names of the limbs that it serves.
            ports: One port for all limbs, one for each, or none to follow the robot file.
            open_driver: Opens the driver for the limbs on one port.
            open_in_background: Open ports in a thread, as a slave that runs in real time must.
                The sensors are then read in threads too.
            sensor_ports: How to reach the limbs' sensors. By default, as the robot file says.
        """
        if len(ports) not in (0, 1, len(limbs)):
            raise BadInput(f"give one --port for all {len(limbs)} limbs, or one for each")
        greeting = {
            "session": secrets.token_hex(6),
            "limbs": limbs,
            "capabilities": [capability.value for capability in Capability],
            "drivers": driver_names(),
        }
        self._hello = checked(Hello, greeting)
        self._ports = list(ports) * len(limbs) if len(ports) == 1 else list(ports)
        self._open_driver, self._open_in_background = open_driver, open_in_background
        self.limbs: tuple[Limb, ...] = ()
        self.protocol_version = NEWEST_VERSION
        self.read_delay = 0.0
        self.awaits_answer = False
        self._buses: list[BusManager] = []
        self._sensor_ports = sensor_ports or SensorPorts()
        self._sensors = SensorSet((), SensorPorts(), in_background=False)
        self._followers: dict[str, LimbFollower] = {}
        self._frame_monitor = FrameMonitor(())
        self._clock = ClockOffset()
        self._master_session: str | None = None
        self._registered = False
        self._rate = _IDLE_RATE
        self._last_tick: int | None = None  # Ticks are counted from zero on the master's clock.
        self._late_ticks = 0  # How many ticks were missed while a limb was following frames.
        self._pinged_at = self._reported_at = self._heard_at = -math.inf
        self._reported_following = False  # Whether a limb was following at the last report.
        self._rejected_since: float | None = None
        self._leaving = False

    def receive(self, message: Value, now: float) -> None:
        """Take in a message from the master.

        Raises:
            BadInput: A frame cannot be followed.
            LimbcastError: The master has turned this slave away for good.
        """
        self._heard_at = now
        match message:
            case Frame(limb=limb) if limb in self._followers:
                if message.master_session == self._master_session:
                    self._followers[limb].accept(message, self._master_time(now))
                    self._frame_monitor.record_frame(limb)
            case Pong():
                self._take_pong(message, now)
            case Welcome():
                self._join(message)
            case Rejection():
                self._take_rejection(message, now)

    def note_bad_frame(self, limb: str, reason: str) -> None:
        """Remember why a limb's frame was dropped. Unless a good one follows, that is a fault."""
        self._frame_monitor.record_dropped_frame(limb, reason)

    def next_tick(self, now: float) -> float:
        """Give the next tick's time. Ticks follow the master's clock, so slaves write together."""
        offset = self._clock.offset
        # The 1e-6 keeps a rounding error from giving the tick at `now` once more.
        tick = math.floor((now + offset) * self._rate + 1e-6) + 1
        # A small correction of the clock must neither repeat a tick nor skip one.
        if self._last_tick is not None and abs(self._last_tick + 1 - tick) <= 1:
            tick = self._last_tick + 1
        return tick / self._rate - offset

    def prepare_goals(self, now: float) -> None:
        """Work out the goals of the tick at `now`. Missed ticks are skipped, not made up for."""
        # Adding a quarter of a tick makes a time just before a tick count as that tick.
        tick = math.floor((now + self._clock.offset) * self._rate + 0.25)
        ticks_passed = 1 if self._last_tick is None else tick - self._last_tick
        self._last_tick = tick
        if ticks_passed > 1 and self._is_following:
            self._late_ticks += ticks_passed - 1
        if abs(ticks_passed) > LINK_TIMEOUT * self._rate:
            # This process was frozen, and the other limbs have stopped meanwhile.
            for bus in self._buses:
                bus.note_outage()
        elapsed = min(max(ticks_passed, 0), _MAX_TICKS_PER_STEP) / self._rate
        for bus in self._buses:
            bus.prepare_goals(tick / self._rate, elapsed)

    def write_goals(self, late: float = 0.0) -> None:
        """Send the goals to the servos, `late` seconds after the instant that all slaves share."""
        for bus in self._buses:
            if late < LINK_TIMEOUT:
                bus.write_goals()
            else:  # This process was frozen since it prepared them. Nothing moves after an outage.
                bus.discard_goals()

    def read_buses(self, now: float, line_time: float | None = None) -> list[Value]:
        """Read the servos and sensors for the rest of the tick, and give what to tell the master.

        Args:
            now: The time of the tick.
            line_time: The same moment on the serial lines' clock, if they have one of their own,
                as simulated lines do. The age of a reading is measured against it.
        """
        budget = _READ_SHARE / self._rate
        line_time = now if line_time is None else line_time
        self._sensors.start_polls(line_time, budget)
        for bus in self._buses:
            bus.read(line_time, budget / len(self._buses))
        self._sensors.finish_polls()
        reported_recently = abs(now - self._reported_at) < _TELEMETRY_PERIOD
        if reported_recently or not (self._registered and self._clock.known):
            return []
        # A slave that no longer hears the master must not look healthy. Once it has reported that
        # its limbs have stopped, it stops reporting, and the master takes the link for lost.
        if now - self._heard_at > _MASTER_SILENCE and not self._reported_following:
            return []
        self._reported_at, self._reported_following = now, self._is_following
        return [self._telemetry(now + self._clock.offset, line_time)]

    def is_ping_due(self, now: float) -> bool:
        """Tell whether to send `ping_or_hello`: in every tick while the clock is being learned."""
        # The difference is negative if our clock has been stepped back.
        pinged_recently = abs(now - self._pinged_at) < _PING_PERIOD
        return not pinged_recently or (self._registered and not self._clock.known)

    def ping_or_hello(self, now: float) -> Value:
        """Give a hello, or a ping once registered. Send it at once: it times the round trip."""
        self._pinged_at, self.awaits_answer = now, True
        return Ping(session=self._hello.session, sent=now) if self._registered else self._hello

    def leave(self) -> bool:
        """Ask the master to stop the robot. Keep ticking and calling this until it gives True."""
        self._leaving = True
        return not self._is_following

    def close(self) -> None:
        """Close every port."""
        for bus in self._buses:
            bus.close()
        self._sensors.close()

    @property
    def _is_following(self) -> bool:
        return any(follower.is_following for follower in self._followers.values())

    def _master_time(self, now: float) -> float | None:
        return now + self._clock.offset if self._clock.known else None

    def _telemetry(self, master_time: float, line_time: float) -> Telemetry:
        return Telemetry(
            session=self._hello.session,
            time=master_time,
            round_trip=self._clock.round_trip,
            late_ticks=self._late_ticks,
            limbs=tuple(
                self._sensors.add_to_report(self._report(follower), master_time - line_time)
                for follower in self._followers.values()
            ),
        )

    def _report(self, follower: LimbFollower) -> LimbReport:
        """Report on a limb. Its joints are withheld until a frame has reached it.

        That keeps the master from taking a limb for ready when its frames cannot get through.
        """
        report, name = follower.report(), follower.limb.name
        if follower.reading.foot_switch is not None:
            report = report.model_copy(update={"foot_switch": follower.reading.foot_switch})
        fault = self._frame_monitor.fault(name)
        if self._leaving and self._is_following:
            fault = f"the slave of {name} was shut down"
        if fault:
            return report.model_copy(update={"fault": fault, "fault_details": None})
        if not self._frame_monitor.has_heard(name):
            return report.model_copy(update={"joints": None})
        return report

    def _take_pong(self, pong: Pong, now: float) -> None:
        """Refine the clock offset, and join again if the master is new or has dropped us."""
        if pong.sent == self._pinged_at:
            self.awaits_answer = False
        is_same_master = pong.master_session == self._master_session
        if is_same_master:
            self._clock.add(pong.sent, pong.time, now)
            self._frame_monitor.record_pong(pong.sent, now)
        if self._registered and not (is_same_master and pong.registered):
            # The next hello offers the newest protocol again, as the master may have been upgraded.
            self._registered, self.protocol_version = False, NEWEST_VERSION

    def _join(self, welcome: Welcome) -> None:
        """Accept the master's welcome, and set up the limbs that it describes."""
        # A new master has to wait until the tail from the last one has been played out.
        if self._registered or self._is_following:
            return
        if len(welcome.limbs) != len(self._hello.limbs):
            raise Fault("the master described other limbs than this slave serves")
        if welcome.limbs != self.limbs:
            self._set_up_buses(welcome.limbs)
        if welcome.master_session != self._master_session:
            self._master_session = welcome.master_session
            self._clock, self._last_tick = ClockOffset(), None
        for follower in self._followers.values():
            follower.restart(welcome.epoch)
        self._frame_monitor = FrameMonitor(self._followers)
        self._registered, self.awaits_answer, self._rejected_since = True, False, None
        log.info("serving %s in protocol %d", ", ".join(self._followers), self.protocol_version)

    def _set_up_buses(self, limbs: tuple[Limb, ...]) -> None:
        """Replace the buses by one for each port. The slowest limb's rate sets the tick."""
        self.close()
        limbs_by_port: dict[str | None, list[Limb]] = {}
        for index, limb in enumerate(limbs):
            port = self._ports[index] if self._ports else limb.bus.port
            limbs_by_port.setdefault(port, []).append(limb)
        self.limbs, in_background = limbs, self._open_in_background
        self._sensors = SensorSet(limbs, self._sensor_ports, in_background=in_background)
        self._buses = [
            BusManager(
                group,
                port,
                self._open_driver,
                self._sensors.foot_switch,
                open_in_background=in_background,
            )
            for port, group in limbs_by_port.items()
        ]
        self._followers = {
            name: each for bus in self._buses for name, each in bus.followers.items()
        }
        self._rate = min(limb.bus.rate for limb in limbs)
        has_port = any(family_of(limb).has_port for limb in limbs)
        read_delay = min(_MAX_READ_DELAY, _MAX_READ_DELAY_SHARE / self._rate)
        self.read_delay = read_delay if has_port else 0.0

    def _take_rejection(self, rejection: Rejection, now: float) -> None:
        """Raise the master's rejection of a hello, unless asking again may still succeed."""
        if self._registered:
            if rejection.kind == "version" and not self._is_following:
                # A master with no version in common has taken over, and the tail has been played.
                self._registered = False
            return
        if self._rejected_since is None:
            self._rejected_since = now
        if rejection.kind != Refused.kind or now - self._rejected_since > _CLAIM_PATIENCE:
            raise error_of(rejection.kind, rejection.reason)
