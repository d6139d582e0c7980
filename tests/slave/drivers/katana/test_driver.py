"""The Katana driver's bytes against the emulator, judged by the emulated motors."""

import math
import struct

import numpy as np
import pytest

import katana_facts as facts
from limbcast_shared.devices.katana.protocol import MotorCommand, with_crc
from limbcast_shared.devices.katana.settings import count_of
from limbcast_shared.files.robot.loader import parse_robot, robot_path
from limbcast_sim.devices.line_faults import LineFaults
from limbcast_sim.simulator import Simulator
from limbcast_slave.drivers.katana.driver import Calibration, KatanaDriver
from support import ROOT

# Both arms rest near their stops, so that homing is short.
K200 = robot_path("katana").read_text().replace("[0, -100, -90, 0]", "[-170, -128, -123, 158]")
EXAMPLE = (ROOT / "examples/katana-5m180.toml").read_text()
K300 = EXAMPLE.replace("[90, 100, 90, 90]", "[5, 124, 56, 14]").replace("= 215,", "= 30,")
BOTH_ARMS = pytest.mark.parametrize("text", [K200, K300], ids=["K200", "K300"])
TOWER, SHOULDER, ELBOW, ROLL, FINGERS = range(5)
WORLD_STEP = 0.01  # Seconds.


class Bench:
    """A driver, the emulated arm, and the line between them. Waiting on it moves the clock."""

    name = "the bench"

    def __init__(self, text, *, real_arm=None, homed=False):
        model = parse_robot(text)
        self.limb = model.limbs[0].with_tool_as_joint()
        self.simulator = Simulator(parse_robot(real_arm) if real_arm else model, physics=False)
        self.device, self.motors = self.simulator.devices[0], self.simulator.motors["arm"]
        self.time, self.sent, self._replies = 0.0, [], []
        self.tamper = lambda payload, reply: reply
        self.each_tick = lambda: None
        self.driver = KatanaDriver([self.limb], self)
        if homed:
            for servo, motor in zip(self.limb.servos, self.motors, strict=True):
                self.device.axes[servo.id].set_actual(
                    MotorCommand.OFF, count_of(servo, motor.position)
                )
            self.run(5, until=lambda: self.reading.needs_homing)
            self.driver._calibration = Calibration.VALID
            self.run(0.3)

    def now(self):
        return self.time

    def write(self, data):
        payload = data[3:-2]
        self.sent.append(payload)
        for arrival, reply in self.device.feed(data, self.time):
            if reply := self.tamper(payload, reply):
                self._replies.append((arrival, reply))

    def read(self, size, timeout):
        if self._replies and self._replies[0][0] <= self.time + timeout:
            arrival, reply = self._replies.pop(0)
            self._wait_until(arrival)
            return reply
        self._wait_until(self.time + timeout)
        return b""

    def close(self):
        pass

    def _wait_until(self, time):
        self.time = max(self.time, time)
        while self.simulator.time + WORLD_STEP <= self.time:
            self.simulator.advance_to(self.simulator.time + WORLD_STEP)

    def run(self, seconds, until=lambda: False):
        tick, end = 1 / self.limb.bus.rate, self.time + seconds
        while self.time < end:
            next_tick = self.time + tick
            self.each_tick()
            self.reading = self.driver.read(0.7 * tick)["arm"]
            self._wait_until(next_tick)
            if until():
                break

    def home(self):
        self.driver.home("arm")
        self.run(120, until=lambda: not self.reading.homing)
        self.run(0.3)
        return self.reading

    def enable_torque(self):
        self.run(0.5)
        self.driver.enable_torque("arm", self.reading.joints)
        self.run(0.6)

    def aim(self, joint, degrees):
        goals = self.angles
        goals[joint] = math.radians(degrees)
        self.driver.prepare({"arm": goals})()

    @property
    def angles(self):
        return [motor.position for motor in self.motors]

    def degrees(self, joint):
        return math.degrees(self.motors[joint].position)

    def put_shoulder(self, degrees_from_stop):
        """Place the limp shoulder, and give the angle of its stop and the sign of the way there."""
        shoulder = self.motors[SHOULDER]
        stop = min(shoulder.travel, key=lambda end: abs(end - shoulder.position))
        toward_stop = math.copysign(1, stop - shoulder.position)
        shoulder.position = stop - toward_stop * math.radians(degrees_from_stop)
        return stop, toward_stop


def assert_refused(bench, reading, cause):
    assert reading.joints is None
    assert reading.needs_homing
    assert cause in reading.fault
    bench.run(0.6)
    still = bench.angles
    bench.run(0.6)
    assert bench.angles == pytest.approx(still, abs=1e-4)


@BOTH_ARMS
@pytest.mark.parametrize("degrees_from_stop", [11, 0.5])
def test_a_crash_during_homing_is_not_taken_for_the_stop(text, degrees_from_stop):
    bench = Bench(text)
    stop, _ = bench.put_shoulder(14)

    def crash():
        if abs(bench.motors[SHOULDER].position - stop) < math.radians(degrees_from_stop):
            bench.device.axes[2].crashed, bench.each_tick = True, lambda: None

    bench.each_tick = crash
    assert_refused(bench, bench.home(), "crash of shoulder (motor 2) during homing")


@BOTH_ARMS
def test_an_obstacle_that_does_not_stay_put_is_not_taken_for_the_stop(text):
    bench = Bench(text)
    stop, toward_stop = bench.put_shoulder(14)
    shoulder = bench.motors[SHOULDER]
    shoulder.obstacle = stop - toward_stop * math.radians(11)

    def withdraw():
        if shoulder.obstacle and shoulder.velocity * toward_stop < -0.05:
            shoulder.obstacle = None

    bench.each_tick = withdraw
    assert_refused(bench, bench.home(), "met something that moved")
    assert bench.home().joints == pytest.approx(bench.angles, abs=0.001)


def test_a_fixed_obstacle_is_told_from_a_stop_that_was_found_before():
    bench = Bench(K300)
    bench.home()
    bench.motors[SHOULDER].obstacle = math.radians(125.7)
    for _ in range(2):
        assert_refused(bench, bench.home(), "met something 2.0° before the stop of shoulder")
    bench.motors[SHOULDER].obstacle = None
    assert bench.home().joints == pytest.approx(bench.angles, abs=0.001)


def test_homing_again_corrects_a_homing_against_a_fixed_obstacle():
    bench = Bench(K300)
    bench.put_shoulder(14)
    bench.motors[SHOULDER].obstacle = math.radians(116.7)
    bench.home()
    bench.motors[SHOULDER].obstacle = None
    assert bench.home().joints == pytest.approx(bench.angles, abs=0.001)


@BOTH_ARMS
def test_homing_runs_at_the_makers_speed(text):
    bench, places = Bench(text), []
    bench.put_shoulder(30)
    bench.each_tick = lambda: places.append([bench.time, *bench.angles])
    assert bench.home().joints == pytest.approx(bench.angles, abs=0.001)
    rows = np.array(places)
    lag = round(bench.limb.bus.rate)  # A second's worth of rows.
    change = np.abs(rows[lag:] - rows[:-lag])
    counts_per_radian = [
        servo.settings["counts_per_turn"] / math.tau for servo in bench.limb.servos
    ]
    fastest = (change[:, 1:] * counts_per_radian / change[:, :1]).max()
    assert fastest == pytest.approx(2500, rel=0.12)  # KNI sets 25 counts per 10 ms.


def with_elbow_scale(counts_per_turn):
    """The example's arm with another elbow encoder. Its stops stay at 52.5° and 291.3°."""
    far = round(-31500 + 63000 * counts_per_turn / 94976)
    offset = -31500 * 360 / counts_per_turn - 52.5
    text = K300.replace(
        "94976, stops = [-31500, 31500]", f"{counts_per_turn}, stops = [-31500, {far}]"
    )
    return text.replace("-171.899", f"{offset:.3f}")


@pytest.mark.parametrize(("written", "version", "real"), [(94976, 2, 81408), (81408, 1, 94976)])
def test_the_slave_firmware_chooses_the_elbows_scale(written, version, real):
    bench = Bench(with_elbow_scale(written), real_arm=with_elbow_scale(real))

    def report_version(payload, reply):
        is_version = payload[:1] == b"V" and payload[2] == 32
        return with_crc(reply[:3] + bytes([version]) + reply[4:-2]) if is_version else reply

    bench.tamper = report_version
    bench.home()
    bench.enable_torque()
    bench.aim(ELBOW, 180)
    bench.run(4)
    assert bench.degrees(ELBOW) == pytest.approx(180, abs=0.05)
    assert bench.reading.joints == pytest.approx(bench.angles, abs=0.001)


def test_limits_that_do_not_fit_the_firmwares_scale_are_refused():
    text = with_elbow_scale(81408).replace("[53, 290]", "[53, 302]").replace("22500]", "25100]")
    bench = Bench(text, real_arm=K300)
    bench.run(2)
    assert "narrow its `limits_deg`" in bench.reading.fault


@pytest.mark.parametrize(
    ("opcode", "answer"),
    [(b"V", b""), (b"V", with_crc(b"v" + bytes(12))), (b"B", b""), (b"Y", b"")],
    ids=["slaves silent", "slaves refuse", "master silent", "no identity"],
)
def test_a_failed_version_query_is_not_fatal(opcode, answer):
    bench = Bench(K300)
    bench.tamper = lambda payload, reply: answer if payload[:1] == opcode else reply
    bench.run(5, until=lambda: bench.reading.needs_homing)
    assert bench.reading.fault.endswith("is not calibrated: run `limbcast calibrate`")
    if opcode == b"V":  # Homing asks again.
        assert bench.home().joints == pytest.approx(bench.angles, abs=0.001)


def test_a_current_controller_gets_no_pwm_limits():
    bench = Bench(K300)

    def report_type(payload, reply):
        return with_crc(reply[:6] + b"\x01" + reply[7:-2]) if payload == b"V\x02\x20" else reply

    bench.tamper = report_type
    bench.run(1)
    assert [p[1] for p in bench.sent if p[:1] == b"S" and p[2] == 2] == [1, 3, 4, 5]


def test_the_makers_parameters_are_sent_again_after_a_power_cycle():
    bench = Bench(K300)
    bench.run(1)
    bench.device.power_cycle(bench.time, banner=False)
    bench.sent.clear()
    bench.run(2)
    bench.home()
    requests = [*facts.KNI_CALIBRATION.split(), facts.KNI_REQUESTS["crash_detection_on"]]
    payloads = {bytes.fromhex(request)[3:-2] for request in requests}
    parameters = {payload for payload in payloads if payload[:1] in b"SA"}
    # The tower's working speed is the robot file's business.
    assert parameters - set(bench.sent) == {b"S\x01\x03\x1e\x1e\x00"}
    for axis in bench.device.axes.values():
        assert (axis.acceleration, axis.speeds) == (2, (120, 120))
        assert (axis.detects_crashes, axis.crash_limit) == (True, 800)


def test_a_k200_takes_a_pwm_limit_above_its_own():
    bench = Bench(K200.replace("17286] }", "17286], max_pwm = 127 }"))
    bench.run(3)
    assert b"K\x02\x46\x46" in [payload[:4] for payload in bench.sent]
    assert bench.reading.fault.endswith("is not calibrated: run `limbcast calibrate`")


@pytest.mark.parametrize(("text", "seconds"), [(K200, 0.25), (K300, 0.06)], ids=["K200", "K300"])
def test_a_crash_of_any_motor_is_seen_within_a_round(text, seconds):
    bench = Bench(text, homed=True)
    for motor in (1, 3, 5, 4, 2):
        bench.enable_torque()
        bench.device.axes[motor].crashed = True
        bench.run(seconds)
        assert f"(motor {motor})" in (bench.reading.fault or "")
        bench.run(1)


def test_a_k300_that_runs_into_something_crashes_and_stops_pushing():
    bench = Bench(K300, homed=True)
    bench.enable_torque()
    bench.motors[TOWER].obstacle = math.radians(20)
    bench.aim(TOWER, 90)
    bench.run(1.2)
    assert "crash of tower" in (bench.reading.fault or "")
    assert abs(bench.motors[TOWER].load) < 0.05


def test_a_crash_of_a_frozen_arm_is_a_fault_too():
    bench = Bench(K300, homed=True)
    bench.enable_torque()
    bench.driver.freeze("arm")
    bench.run(0.3)
    bench.device.axes[3].crashed = True
    bench.run(0.3)
    assert "crash of elbow" in (bench.reading.fault or "")


@pytest.mark.parametrize("damage", ["silent board", "restarted board"])
def test_a_senseless_reading_is_a_fault_and_the_other_motors_stop(damage):
    bench = Bench(K300, homed=True)
    bench.enable_torque()
    bench.aim(ROLL, 300)
    bench.run(0.3)
    if damage == "silent board":
        del bench.device.axes[2]
    else:
        bench.device.axes[2].power_on()
    bench.run(0.2)
    assert bench.reading.joints is None
    assert "motor 2" in bench.reading.fault
    stopped_at = bench.degrees(ROLL)
    bench.run(0.5)
    assert bench.degrees(ROLL) == pytest.approx(stopped_at, abs=0.1)


def test_goals_stand_still_until_every_motor_has_confirmed_its_torque():
    bench = Bench(K300, homed=True)
    start, feed, deaf_until = bench.angles, bench.device.feed, bench.time + 0.4
    bench.device.feed = lambda data, now: (
        [] if data[3:5] == b"C\x01" and now < deaf_until else feed(data, now)
    )
    bench.driver.enable_torque("arm", bench.reading.joints)
    bench.each_tick = lambda: bench.aim(ROLL, 40)
    bench.run(2, until=lambda: all(motor.strength for motor in bench.motors))
    assert bench.angles == pytest.approx(start, abs=1e-3)
    assert bench.reading.torque_pending
    bench.run(1.5)
    assert not bench.reading.torque_pending
    assert bench.degrees(ROLL) == pytest.approx(40, abs=0.1)


def holding_bench(text, object_degrees, *, sensors=True):
    bench = Bench(text, homed=True)
    if not sensors:
        bench.tamper = lambda payload, reply: (
            with_crc(b"e" + bytes(17)) if payload[:1] == b"E" else reply
        )
    bench.enable_torque()
    bench.motors[FINGERS].obstacle = math.radians(object_degrees)
    bench.aim(FINGERS, math.degrees(bench.limb.tool.closed_angle))
    bench.run(1.5)
    assert bench.degrees(FINGERS) == pytest.approx(object_degrees, abs=0.1)
    return bench


def test_a_freeze_stops_fingers_that_have_just_begun_to_let_go():
    bench = holding_bench(K200, 60)
    # Something soft still presses on the sensors.
    pressed = with_crc(b"e\x0f" + bytes([120] * 16))
    bench.tamper = lambda payload, reply: pressed if payload[:1] == b"E" else reply
    bench.aim(FINGERS, 100)
    bench.run(1, until=lambda: bench.degrees(FINGERS) > 60.5)
    bench.driver.freeze("arm")
    bench.run(1.5)
    assert bench.degrees(FINGERS) < 90


def test_a_freeze_keeps_the_force_of_fingers_without_sensors():
    bench = holding_bench(K200, 60, sensors=False)
    bench.driver.freeze("arm")
    bench.run(1)
    assert bench.motors[FINGERS].load == -1


@pytest.mark.parametrize("sensors", [True, False])
def test_fingers_that_meet_an_object_have_not_crashed(sensors):
    bench = holding_bench(K300, 20, sensors=sensors)
    bench.run(2, until=lambda: bench.reading.fault)
    assert bench.reading.fault is None
    bench.aim(FINGERS, 30)
    bench.run(1)
    assert bench.degrees(FINGERS) == pytest.approx(30, abs=0.1)


@pytest.mark.parametrize(("text", "object_degrees"), [(K200, 60), (K300, 20)], ids=["K200", "K300"])
def test_a_new_driver_moves_nothing_and_lets_go_of_nothing(text, object_degrees):
    bench = holding_bench(text, object_degrees)
    before = bench.angles
    bench.driver.close()
    bench.sent.clear()
    bench.driver = KatanaDriver([bench.limb], bench)
    bench.run(3)
    assert not [payload for payload in bench.sent if payload[:1] == b"C"]
    assert bench.angles == pytest.approx(before, abs=1e-3)
    assert bench.reading.holding


def test_closing_the_driver_stops_motors_that_trail_their_targets():
    bench = Bench(K300, homed=True)
    bench.enable_torque()
    bench.aim(TOWER, 90)
    bench.run(0.3)
    bench.driver.close()
    bench.read(1, 2.0)
    assert bench.degrees(TOWER) < 20


def test_going_limp_does_not_wait_for_the_start_up():
    bench = Bench(K200, homed=True)
    bench.enable_torque()
    bench.driver = KatanaDriver([bench.limb], bench)
    bench.run(0.3)
    bench.driver.disable_torque("arm")
    bench.run(0.4)
    assert [motor.strength for motor in bench.motors] == [0] * 5


def test_a_reading_from_before_a_freeze_is_stale():
    bench = Bench(K200, homed=True)
    bench.enable_torque()
    bench.aim(TOWER, 90)
    bench.run(0.5)
    bench.driver.freeze("arm")
    bench.run(1, until=lambda: not bench.reading.stale)
    assert bench.reading.joints == pytest.approx(bench.angles, abs=0.005)


@BOTH_ARMS
def test_every_goal_from_before_a_readings_time_has_reached_the_arm(text):
    bench = Bench(text, homed=True)
    bench.enable_torque()
    bench.device.faults = LineFaults(unheard=0.1, seed=3)
    start, started = bench.degrees(TOWER), bench.time
    given, heard, feed, last_taken = [], [], bench.device.feed, None

    def listen(data, now):
        replies = feed(data, now)
        if replies and data[3:5] == b"C\x01":
            heard.append(struct.unpack(">h", data[6:8])[0])
        elif replies and data[3:5] == b"N\x03":
            bench.target_when_read = heard[-1] if heard else None
        return replies

    bench.device.feed, checked = listen, 0
    while bench.time < started + 8:
        goal = start + 20 * (bench.time - started)
        given.append((bench.time, count_of(bench.limb.servos[TOWER], math.radians(goal))))
        bench.aim(TOWER, goal)
        bench.run(0.001)
        if bench.reading.measured_at != last_taken and bench.reading.measured_at > started + 0.5:
            last_taken = bench.reading.measured_at
            due = [count for time, count in given if time < last_taken][-1]
            assert bench.target_when_read <= due  # The tower counts downward.
            checked += 1
    assert checked > 10
