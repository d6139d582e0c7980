"""What the driver knows of one output of a PWM board, from what it has sent and read back."""

from collections import deque

from limbcast_shared.devices.pwm.servos import NO_PULSE, PulseScale
from limbcast_slave.drivers.joint_servo import JointServo

AGREEING_READS = 3
"""The boards send no checksum, so a width is believed once this many replies in a row give it."""
_READ_BACK_DELAY = 0.3  # Seconds by which a reply may trail the pulses that were sent.


class Channel:
    """One output, with the joint that its servo turns.

    Attributes:
        joint_servo: That joint and its servo.
        number: The channel's number on the board.
        angle: Where the joint is assumed to be (rad).
        pulse: The width (µs) that the board should be sending, `NO_PULSE`, or None if that is not
            known yet.
        must_be_off: Whether the slave has asked for the servo to be limp.
    """

    def __init__(self, joint_servo: JointServo, rest_angle: float, resolution: float) -> None:
        """Know nothing yet.

        Args:
            joint_servo: The joint and its servo.
            rest_angle: Where the joint lies without pulses (rad).
            resolution: By how much (µs) a width that is read back may differ from the one sent.
        """
        self.joint_servo, self.number = joint_servo, joint_servo.servo.id
        self.angle = self._rest_angle = rest_angle
        self.pulse: float | None = None
        self.must_be_off = False
        self._scale, self._resolution = PulseScale(joint_servo.servo), resolution
        self._reads: deque[float] = deque(maxlen=AGREEING_READS)
        self._replaced: deque[tuple[float, float]] = deque()  # When, and which pulse.

    @property
    def believed_pulse(self) -> float | None:
        """The width that the latest replies agree on, or None if they differ."""
        is_agreed = self._reads and self._reads.count(self._reads[-1]) == AGREEING_READS
        return self._reads[-1] if is_agreed else None

    @property
    def is_confirmed(self) -> bool:
        """Whether the board is believed to send just the pulse that it should."""
        believed = self.believed_pulse
        if believed is None or self.pulse is None:
            return False
        return abs(believed - self.pulse) <= self._resolution

    def aim_at(self, angle: float, now: float) -> float:
        """Note that the servo is sent to a joint angle (rad) at the time `now`. Give its pulse."""
        self._forget_old_pulses(now)
        if self.pulse is not None:
            self._replaced.append((now, self.pulse))
        self.angle, self.pulse, self.must_be_off = angle, self._scale.pulse(angle), False
        return self.pulse

    def switch_off(self, now: float) -> None:
        """Note that the pulses are stopped at the time `now`."""
        if self.pulse:
            self._replaced.append((now, self.pulse))
        self.angle, self.pulse, self.must_be_off = self._rest_angle, NO_PULSE, True

    def record_read(self, pulse: float) -> None:
        """Note the width that one reply gives."""
        self._reads.append(pulse)

    def adopt(self, pulse: float) -> None:
        """Go on from the pulse that the board is sending. Without one, the joint lies at rest."""
        self.pulse = pulse
        self.angle = self._rest_angle if pulse == NO_PULSE else self._scale.angle(pulse)
        self._replaced.clear()

    def forget(self) -> None:
        """Drop all that is known of the board, which may have restarted."""
        self._reads.clear()
        self.pulse = NO_PULSE if self.must_be_off else None

    def was_sent_lately(self, pulse: float, now: float) -> bool:
        """Tell whether a width that was read back is one that the board was lately asked for."""
        assert self.pulse is not None
        if abs(pulse - self.pulse) <= self._resolution:
            return True
        self._forget_old_pulses(now)
        return any(abs(pulse - earlier) <= self._resolution for _, earlier in self._replaced)

    def _forget_old_pulses(self, now: float) -> None:
        while self._replaced and now - self._replaced[0][0] > _READ_BACK_DELAY:
            self._replaced.popleft()
