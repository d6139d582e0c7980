"""Polls the sensors of one line once a tick, and never makes the tick wait for them.

All times are in seconds on the clock of the line.
"""

import logging
import math
import threading
from collections import deque
from collections.abc import Sequence
from contextlib import closing

from limbcast_shared.model.sensor import Sensor
from limbcast_shared.protocol.messages import MAX_IMU_SAMPLES, MAX_REASON_LENGTH, ImuSample
from limbcast_slave.sensors.sensor_reader import NO_READINGS, Connect, Outcome, SensorReader

log = logging.getLogger(__name__)

MAX_SILENCE = 0.4
"""Sensors have failed once they have given no reading for this long (s)."""
START_TIME = 2.0
"""How long (s) sensors get for their first reading. A BNO055 needs 0.7 s after power-on."""
MAX_SWITCH_AGE = 0.05
"""A foot switch's state counts as unknown once it has been overdue for this long (s)."""


class SensorPoller:
    """Runs a `SensorReader` in a thread of its own, and keeps what it finds.

    The thread only appends to `_outcomes`, and the tick only takes from it, so neither waits for
    the other. On a virtual clock there is no thread. The line's own clock then runs ahead while the
    reader waits, and an outcome is not taken before its time.

    Attributes:
        sensors: The sensors on the line.
        fault: What is wrong with them, without their names.
    """

    def __init__(self, sensors: Sequence[Sensor], connect: Connect, *, in_background: bool) -> None:
        self.sensors = sensors
        self.fault: str | None = None
        self._reader = SensorReader(sensors, connect)
        self._outcomes: deque[Outcome] = deque()
        self._imu_samples: deque[ImuSample] = deque(maxlen=MAX_IMU_SAMPLES)
        self._pressed: dict[str, bool] = {}
        self._last_error: str | None = None
        self._now = self._take_until = -math.inf
        self._unanswered_since: float | None = None  # The first poll after the last reading.
        self._allowed_silence = START_TIME
        self._in_background = in_background
        self._wake = threading.Event()
        self._is_closed = False
        if in_background:
            # As a daemon, a thread that hangs in a driver does not keep the process from ending.
            threading.Thread(target=self._serve, name=sensors[0].name, daemon=True).start()

    def start_poll(self, now: float, budget: float) -> None:
        """Have the line read, unless it is still busy. This tick takes what comes in `budget`."""
        self._now, self._take_until = now, now + budget
        if self._in_background:
            self._wake.set()
        elif not (self._outcomes and self._outcomes[-1].time > now):
            self._outcomes.append(self._reader.read(now))
        if self._unanswered_since is None:
            self._unanswered_since = now

    def is_pressed(self, switch: str) -> bool | None:
        """Give the state of the foot switch with this name, or None without a fresh reading."""
        self._take_outcomes()
        return self._pressed.get(switch) if self._silence <= MAX_SWITCH_AGE else None

    def take_imu_samples(self) -> list[ImuSample]:
        """Give the samples that have come since the last call."""
        samples = list(self._imu_samples)
        self._imu_samples.clear()
        return samples

    def finish_poll(self) -> None:
        """Take what has arrived, and bring `fault` up to date."""
        self._take_outcomes()
        fault = None
        if self._silence > self._allowed_silence:
            fault = (self._last_error or NO_READINGS)[:MAX_REASON_LENGTH]
        if (fault is None) != (self.fault is None):
            names = ", ".join(sensor.name for sensor in self.sensors)
            log.warning("%s: %s", names, fault or "the readings are back")
        self.fault = fault

    def close(self) -> None:
        """Have the port released, without waiting for a driver that hangs."""
        self._is_closed = True
        if self._in_background:
            self._wake.set()
        else:
            self._reader.close()

    @property
    def _silence(self) -> float:
        """For how long the polls have given no reading."""
        return 0.0 if self._unanswered_since is None else self._now - self._unanswered_since

    def _take_outcomes(self) -> None:
        while self._outcomes and self._outcomes[0].time <= self._take_until:
            outcome = self._outcomes.popleft()
            self._last_error = outcome.error or self._last_error
            if outcome.has_reading:
                self._last_error = self._unanswered_since = None
                self._allowed_silence = MAX_SILENCE
            if outcome.imu is not None:
                self._imu_samples.append(outcome.imu)
            self._pressed = outcome.pressed or self._pressed

    def _serve(self) -> None:
        with closing(self._reader):
            while True:
                self._wake.wait()
                self._wake.clear()
                if self._is_closed:  # Asked after `clear`, which may have erased `close`'s signal.
                    return
                self._outcomes.append(self._reader.read(self._now))
