"""`scan`, `check` and `calibrate` on emulated sensors, with a test in the place of the user."""

import math

import numpy as np
import pytest

from bringup_support import run, run_json
from limbcast import NoConnection
from limbcast_shared.files.robot.loader import load_robot
from sensor_support import IMUS, SensorBench, scout_text

I2C = "/dev/i2c-1"


@pytest.fixture
def wire_up(monkeypatch, tmp_path):
    """Gives a function that emulates one robot file's sensors, and saves another to describe it."""

    def wire(hardware, described=None):
        bench = SensorBench(hardware, seed=3)
        bench.run(0.2)
        bench.stand_in_for_ports(monkeypatch)
        monkeypatch.setattr("limbcast_slave.drivers.bringup.check.check_robot", lambda *_: [])
        (path := tmp_path / "mine.toml").write_text(described or hardware)
        return bench, path

    return wire


def obey(bench, monkeypatch, lift=-0.5):
    """Do what each prompt asks for."""

    def answer(prompt):
        bench.rpy = [0, lift if "Lift the front" in prompt else 0, bench.rpy[2]]
        bench.rpy_rate = (0, 0, 0.4 if "turn it left" in prompt else 0)
        bench.pressed = {leg for leg in bench.robot.limb_names if f"switch of {leg} " in prompt}
        bench.run(0.2)

    monkeypatch.setattr("builtins.input", answer)


@pytest.mark.parametrize(("model", "address"), [("mpu6050", 0x69), ("bno055", 0x29)])
def test_scan_tells_the_model_and_the_address_on_an_i2c_bus(wire_up, model, address):
    wire_up(scout_text(model, keys=f"address = {address}"))
    found = run_json("scan", "--port", I2C)["sensors"]
    assert found == [{"port": I2C, "model": model, "settings": {"address": address}}]
    assert f"address = {address:#x}" in run("scan", "--port", I2C)


def test_scan_hears_a_bno085_and_says_when_nothing_answers(wire_up):
    bench, _ = wire_up(scout_text("bno085").replace(I2C, "/bench/uart"))
    command = ("scan", "--port", "/bench/uart", "--sensor", "BNO085")
    assert "bno085" in run(*command)
    bench.emulator.inject("silent", 0)
    bench.hardware.sensor_lines["imu"].close()
    assert "no sensor answers" in run(*command, status=NoConnection.exit_status)


def test_check_reads_every_sensor(wire_up):
    bench, path = wire_up(scout_text())
    bench.pressed = {"left_rear"}
    result = run_json("check", path)
    assert result["findings"] == []
    pressed = [row["sensor"] for row in result["sensors"] if row["reading"] == "pressed"]
    assert pressed == ["left_rear_foot"]


@pytest.mark.parametrize(
    ("hardware", "words"),
    [
        (scout_text(rpy_deg=(180, 0, 0)), "`mount_rpy_deg` is wrong"),
        (scout_text(keys="address = 0x29"), "imu: nothing answers at address 0x28"),
    ],
    ids=["upside down", "address"],
)
def test_check_finds_an_imu_that_is_not_as_the_file_says(wire_up, hardware, words):
    assert words in run("check", wire_up(hardware, scout_text())[1], status=4)


@pytest.mark.parametrize(
    ("model", "rpy_deg"), [*zip(IMUS, [(180, 0, 90), (0, 0, 45), (90, 0, 180)], strict=True)]
)
def test_calibrate_finds_the_mounting_the_biases_and_swapped_wires(
    wire_up, monkeypatch, model, rpy_deg
):
    keys = "clockwise_yaw = true" if model == "bno085" else ""
    hardware = scout_text(model, rpy_deg, calibrated=False, keys=keys)
    hardware = hardware.replace("pin = 5\n", "pin = x\n").replace("pin = 21", "pin = 5")
    bench, path = wire_up(hardware.replace("pin = x", "pin = 21"), scout_text(model))
    obey(bench, monkeypatch)
    run("calibrate", path, "--sensors")

    robot = load_robot(path)
    assert np.degrees(robot.imu.rpy) == pytest.approx(rpy_deg, abs=4 if rpy_deg[2] == 45 else 0.01)
    assert [each.settings for each in robot.sensors] == [
        each.settings for each in bench.robot.sensors
    ]
    assert "# Each switch joins" in path.read_text()
    bench.rpy, bench.pressed = [0, 0, bench.rpy[2]], set()
    bench.run(0.2)
    result = run_json("check", path)
    assert result["findings"] == []
    assert float(result["sensors"][0]["reading"].split("tilted by ")[1].split("°")[0]) <= 0.2


def test_a_calibration_that_goes_wrong_changes_nothing(wire_up, monkeypatch):
    bench, path = wire_up(scout_text())
    obey(bench, monkeypatch, lift=math.radians(2))
    assert "lifted by 2°" in run("calibrate", path, "--sensors", status=3)
    assert path.read_text() == scout_text()
    assert "built in" in run("calibrate", "scout", "--sensors", status=2)
