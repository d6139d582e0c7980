import dataclasses
import math
import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import katana_facts as facts
from limbcast_shared.devices.katana.protocol import frame_request, with_crc
from limbcast_shared.files.robot.loader import parse_robot, robot_path
from limbcast_sim.simulator import Simulator
from support import ROOT

K300 = ROOT / "examples/katana-5m180.toml"


class Bench:
    def __init__(self, robot, servo="K300"):
        self.model = parse_robot(robot_path(robot).read_text().replace('"K300"', f'"{servo}"'))
        self.simulator = Simulator(self.model, physics=False)
        self.device = self.simulator.devices[0]

    def send(self, data):
        return b"".join(reply for _, reply in self.device.feed(data, self.simulator.time))

    def wait(self, seconds):
        for _ in range(round(seconds / 0.01)):
            self.simulator.advance_to(self.simulator.time + 0.01)

    def state(self, motor):
        return struct.unpack(">hh", self.send(frame_request(bytes([*b"D", motor])))[3:7])


def test_checksums_and_framing_are_knis():
    for data, crc in facts.KNI_CRCS:
        assert with_crc(bytes.fromhex(data)).hex() == data + crc
    for frame in map(bytes.fromhex, facts.KNI_REQUESTS.values()):
        assert frame_request(frame[3:-2], frame[1]) == frame


@pytest.mark.parametrize(("asked", "answer"), facts.FIRMWARE_REPLIES, ids=lambda text: text[:14])
def test_it_answers_as_the_real_firmware_does(asked, answer):
    bench = Bench(K300)
    bench.device.axes.clear()  # The firmware was run with no motor or sensor boards.
    bench.device._limb = bench.model.limbs[0].model_copy(update={"tool": None})
    assert bench.send(bytes.fromhex(asked)).hex() == answer


def test_knis_own_requests_calibrate_it():
    """Each `D` of the capture is repeated until KNI's condition for going on holds."""
    bench, last, target = Bench(K300), b"", 0
    for frame in map(bytes.fromhex, facts.KNI_CALIBRATION.split()):
        payload, reply = frame[3:-2], bench.send(frame)
        size = {"V": 13, "B": 3, "C": 3, "S": 6, "D": 8, "N": 13}[chr(payload[0])]
        assert reply == with_crc(bytes([payload[0] + 0x20]) + reply[1:size])
        assert reply[1] or payload[0] == ord("N")
        if payload[:1] == b"C":
            (target,) = struct.unpack(">h", payload[3:])
        elif payload[:1] == b"D" and payload != last:
            for _ in range(100):
                bench.wait(0.3)
                if bench.state(payload[1])[1] == 0:
                    break
            assert (abs(bench.state(payload[1])[0] - target) < 100) == (abs(target) != 32000)
        last = payload
    assert struct.unpack(">5h", reply[1:11]) == pytest.approx(
        [30000, -30000, -30000, 30000, 1000], abs=5
    )
    # By KNI's formula, the park counts are 1000 counts from the angles A0 at the stops.
    angles = [motor.position * 57.29578 for motor in bench.simulator.motors["arm"][:4]]
    assert angles == pytest.approx([7.031, 127.7 - 3.79, 52.5 + 3.79, 8.5 + 7.031], abs=0.05)


def test_it_forgets_its_counts_and_goes_limp_at_power_on():
    bench = Bench(K300)
    bench.send(frame_request(b"C\x01\x18\x03\xe8"))
    bench.wait(1)
    assert bench.state(1) == (1000, 0)
    bench.device.power_cycle(bench.simulator.time)
    assert bench.send(frame_request(b"Z")).hex() == facts.BANNER
    bench.wait(0.5)
    assert bench.state(1) == (0, 0)
    assert bench.simulator.motors["arm"][0].strength == 0


def test_set_actual_with_the_motor_on_makes_it_chase_its_old_target():
    bench = Bench("katana")
    bench.send(frame_request(b"C\x81\x18\x03\xe8"))
    assert bench.state(1)[0] == 1000
    bench.wait(0.5)
    assert bench.state(1)[0] == 0


def test_the_k200_is_slow_and_has_no_s():
    fast, slow = (
        Bench(robot).device.feed(frame_request(b"N\x03\x00"), 0)[0][0] for robot in (K300, "katana")
    )
    assert fast == pytest.approx((8 + 15) * 10 / 57600, abs=0.0015)
    assert slow > fast + 15 * 0.001
    assert Bench("katana").send(bytes.fromhex(facts.KNI_REQUESTS["set_gains"])) == b""


def test_the_next_request_completes_a_truncated_one():
    bench = Bench("katana")
    assert bench.send(frame_request(b"Z")[:-2]) == b""
    assert bench.send(frame_request(b"Z")) == b"err"


def set_target(bench, motor, count):
    bench.send(frame_request(struct.pack(">cBBh", b"C", motor, 24, count)))


def statuses(bench):
    return list(bench.send(bytes.fromhex(facts.KNI_REQUESTS["all_status"]))[1:7])


@pytest.mark.parametrize("acceleration", [1, 2])
def test_a_motor_keeps_its_acceleration_and_speed_limits(acceleration):
    bench, counts = Bench(K300), []
    bench.send(frame_request(bytes([*b"S", 1, 4, acceleration, 0, 0])))
    bench.send(frame_request(bytes([*b"S", 1, 3, 60, 10, 0])))
    set_target(bench, 1, 6000)
    for _ in range(200):
        bench.wait(0.01)
        counts.append(bench.state(1)[0])
    assert counts[24] == pytest.approx(acceleration * 25**2 / 2, rel=0.2)
    assert counts[90] - counts[80] == pytest.approx(600, abs=10)
    assert max(counts) == counts[-1] == 6000


@pytest.mark.parametrize("detection", ["crash_detection_on", "crash_detection_off"])
def test_a_blocked_motor_crashes_at_its_limit_until_it_is_frozen(detection):
    bench = Bench(K300)
    for name in ("set_crash_limit", detection):  # 800 counts, for motor 5.
        bench.send(bytes.fromhex(facts.KNI_REQUESTS[name]))
    bench.simulator.motors["arm"][4].jammed = True
    set_target(bench, 5, -790)
    bench.wait(1)
    assert statuses(bench)[4] == 16
    set_target(bench, 5, -810)
    bench.wait(0.5)
    bench.simulator.motors["arm"][4].jammed = False
    set_target(bench, 5, -900)
    bench.wait(1)
    crashes = detection == "crash_detection_on"
    assert (statuses(bench)[4], bench.state(5)[0]) == ((40, 0) if crashes else (24, -900))
    bench.send(frame_request(b"C\x05\x08\0\0"))
    assert statuses(bench)[4] != 40


def test_the_position_gain_sets_the_stiffness():
    drives = []
    for gain in (0, 2, 4):
        bench = Bench(K300)
        bench.send(frame_request(bytes([*b"S", 1, 1, 15, gain, 100])))
        bench.simulator.motors["arm"][0].jammed = True
        set_target(bench, 1, 100)
        bench.wait(0.5)
        drives.append(abs(bench.simulator.motors["arm"][0].load))
    assert drives[0] == 0 < drives[1] == pytest.approx(drives[2] / 2)


@pytest.mark.parametrize(("version", "counts_per_turn"), [(1, 94976), (2, 81408)])
def test_the_elbows_scale_is_that_of_the_slave_firmware(version, counts_per_turn):
    bench = Bench(K300, f"K300-{version}.x")
    assert bench.send(frame_request(b"V\x03\x20"))[3] == version
    bench.simulator.motors["arm"][2].position += math.tau / 4
    assert bench.state(3)[0] == counts_per_turn / 4


def test_knis_spline_runs_once_it_is_started():
    bench = Bench(K300)
    set_target(bench, 1, 1000)
    bench.wait(1)
    assert bench.send(bytes.fromhex(facts.KNI_REQUESTS["spline"])) == with_crc(b"g\x01")
    bench.wait(0.5)
    assert bench.state(1)[0] == 1000
    assert bench.send(bytes.fromhex(facts.KNI_REQUESTS["spline_start"]))[0] == 0xE7
    bench.wait(0.5)
    halfway = 1000 + 640 / 64 * 50 - 5 / 1024 * 50**2 + 3 / 32768 * 50**3
    assert bench.state(1)[0] == pytest.approx(halfway, abs=25)
    bench.wait(0.8)
    assert (bench.state(1)[0], statuses(bench)[0]) == (2000, 152)


def test_from_firmware_4_40_the_table_has_the_size_that_kni_expects():
    bench = Bench(K300)
    bench.device.profile = dataclasses.replace(bench.device.profile, version=bytes([4, 40]))
    assert len(bench.send(bytes.fromhex(facts.KNI_REQUESTS["command_table"]))) == 181 + 2


@settings(max_examples=150)
@given(
    st.sampled_from(b"ABCDEGKNOSVXYZ\xc7"),
    st.binary(min_size=14, max_size=14),
    st.binary(max_size=9),
)
def test_no_request_breaks_it(opcode, data, noise):
    size = next(asked for code, asked, _ in _BENCH.device.profile.commands if code == chr(opcode))
    payload = bytes([opcode, data[0] & 0x87, *data[1:]])[:size]
    _BENCH.send(noise + bytes(60))
    reply = _BENCH.send(frame_request(payload))
    _BENCH.wait(0.01)
    assert reply == with_crc(bytes([opcode + 0x20]) + reply[1:-2])


_BENCH = Bench(K300)
