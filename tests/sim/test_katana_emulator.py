import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import katana_facts as facts
from limbcast_shared.katana import request, sealed
from limbcast_shared.robot_file import load_robot
from limbcast_sim.simulator import Simulator
from support import ROOT

K300 = ROOT / "examples/katana-5m180.toml"


class Bench:
    def __init__(self, robot):
        self.model = load_robot(robot)
        self.simulator = Simulator(self.model, physics=False)
        self.device = self.simulator.devices[0]

    def send(self, data):
        return b"".join(reply for _, reply in self.device.feed(data, self.simulator.time))

    def wait(self, seconds):
        for _ in range(round(seconds / 0.01)):
            self.simulator.advance_to(self.simulator.time + 0.01)

    def state(self, motor):
        return struct.unpack(">hh", self.send(request(bytes([*b"D", motor])))[3:7])


def test_checksums_and_framing_are_knis():
    for data, crc in facts.KNI_CRCS:
        assert sealed(bytes.fromhex(data)).hex() == data + crc
    for frame in map(bytes.fromhex, facts.KNI_REQUESTS.values()):
        assert request(frame[3:-2], frame[1]) == frame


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
        assert reply == sealed(bytes([payload[0] + 0x20]) + reply[1:size])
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
    bench.send(request(b"C\x01\x18\x03\xe8"))
    bench.wait(0.5)
    assert bench.state(1) == (1000, 0)
    bench.device.power_cycle(bench.simulator.time)
    assert bench.send(request(b"Z")).hex() == facts.BANNER
    bench.wait(0.5)
    assert bench.state(1) == (0, 0)
    assert bench.simulator.motors["arm"][0].strength == 0


def test_set_actual_with_the_motor_on_makes_it_chase_its_old_target():
    bench = Bench("katana")
    bench.send(request(b"C\x81\x18\x03\xe8"))
    assert bench.state(1)[0] == 1000
    bench.wait(0.5)
    assert bench.state(1)[0] == 0


def test_the_k200_is_slow_and_has_no_s():
    fast, slow = (
        Bench(robot).device.feed(request(b"N\x03\x00"), 0)[0][0] for robot in (K300, "katana")
    )
    assert fast == pytest.approx((8 + 15) * 10 / 57600, abs=0.0015)
    assert slow > fast + 15 * 0.001
    assert Bench("katana").send(bytes.fromhex(facts.KNI_REQUESTS["set_gains"])) == b""


def test_the_next_request_completes_a_truncated_one():
    bench = Bench("katana")
    assert bench.send(request(b"Z")[:-2]) == b""
    assert bench.send(request(b"Z")) == b"err"


@settings(max_examples=150)
@given(
    st.sampled_from(b"ABCDEKNOSVXYZ"), st.binary(min_size=12, max_size=12), st.binary(max_size=9)
)
def test_no_request_breaks_it(opcode, data, noise):
    size = next(asked for code, asked, _ in _BENCH.device.profile.commands if code == opcode)
    payload = bytes([opcode, data[0] & 0x87, *data[1:]])[:size]
    _BENCH.send(noise + bytes(60))
    reply = _BENCH.send(request(payload))
    _BENCH.wait(0.01)
    assert reply == sealed(bytes([opcode + 0x20]) + reply[1:-2])


_BENCH = Bench(K300)
