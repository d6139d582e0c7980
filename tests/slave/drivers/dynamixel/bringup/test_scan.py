"""`scan` and `set-servo`."""

import os
import select
import threading
import time
from types import SimpleNamespace

import pytest

from bringup_support import PORT, Workbench, run, run_json
from limbcast_shared.errors import Fault
from limbcast_shared.files.robot.loader import load_robot
from limbcast_sim.devices.dynamixel.emulator import DynamixelEmulator
from limbcast_sim.devices.line_faults import LineFaults
from limbcast_slave.drivers.bringup import scan
from limbcast_slave.drivers.servo_bus import bus as bus_module
from limbcast_slave.drivers.servo_bus.bringup import probe

AT_1M = ("--port", PORT, "--baud", 1_000_000)


@pytest.fixture
def desk(monkeypatch):
    return Workbench(monkeypatch)


def test_it_finds_both_protocols_at_any_rate_likely_ones_first(monkeypatch, tmp_path):
    path = tmp_path / "mixed.toml"
    run("init", path, "--from", "phantomx")
    path.write_text(path.read_text().replace('"AX-12"', '["AX-18", "XL430", "MX-64"]'))
    desk = Workbench(monkeypatch, path)
    desk.latency = 0.016
    for servo_id, baud in {1: 9600, 3: 57600, 4: 4_000_000, 5: 250_000}.items():
        desk.set_rate(servo_id, baud)
    desk.bus.servo(2)["id"] = 253
    rows = run_json("scan", "--port", PORT)["servos"]
    found = [(row["id"], row["model"], row["protocol"], row["baud"]) for row in rows]
    assert len(found) == 18
    assert (253, "AX-18", 1, 1_000_000) in found[:14]
    assert found[14:] == [
        (3, "XL430-W250", 2, 57600),
        (4, "XL430-W250", 2, 4_000_000),
        (5, "MX-64", 1, 250_000),
        (1, "AX-18", 1, 9600),
    ]
    assert desk.only_looked()
    assert desk.time < 55  # For three families. A ping and a timeout for each id would take 150 s.


@pytest.mark.parametrize("echo", [False, True])
def test_it_notes_what_is_odd(desk, echo):
    desk.bus.faults = LineFaults(echo=echo)
    desk.bus.voltage = 5.5  # Now the reply to a ping equals the ping.
    desk.bus.servo(2).reset_id()
    desk.bus.servo(3)["status_return_level"] = 0
    desk.bus.servo(4)["model_number"] = 107
    desk.bus.servo(5)["max_position"] = 0
    notes = {row["id"]: row["note"] for row in run_json("scan", *AT_1M)["servos"]}
    assert sorted(notes) == [1, *range(3, 19)]
    for id_, words in {
        1: "two servos",
        3: "only pings",
        4: "not drive",
        5: "wheel",
        6: "voltage",
    }.items():
        assert words in notes[id_]


def test_an_empty_line_points_to_the_power(desk):
    assert "power" in run("scan", "--port", PORT, "--baud", 57600, status=4)


def test_an_empty_line_points_to_controller_boards(desk):
    assert "ArbotiX" in run("scan", "--port", PORT, "--baud", 57600, status=4)


def test_ctrl_c_keeps_what_was_found(desk):
    def write(data):
        if desk.bus.baud != 1_000_000:
            raise KeyboardInterrupt
        Workbench.write(desk, data)

    desk.write = write
    assert len(run_json("scan", "--port", PORT, "--protocol", 1, status=130)["servos"]) == 18


def test_only_usb_ports_are_listed_and_one_that_fails_stops_no_other(desk, monkeypatch):
    class Port(SimpleNamespace):
        def __lt__(self, other):
            return self.device < other.device

    def connect(name, baud, works=probe.open_line):
        if name != PORT:
            raise Fault(f"cannot open {name}: join the dialout group")
        return works(name, baud)

    vendors = {"/bench/locked": 1, PORT: 1, "/bench/console": None}
    ports = [Port(device=name, vid=vid, pid=0, description="U2D2") for name, vid in vendors.items()]
    monkeypatch.setattr(scan.list_ports, "comports", lambda: ports)
    monkeypatch.setattr(probe, "open_line", connect)
    assert "console" not in run("scan", "--list")
    assert not desk.sent
    result = run_json("scan", "--baud", 1_000_000, "--protocol", 1)
    assert [bool(each["error"]) for each in result["ports"]] == [True, False]
    assert len(result["servos"]) == 18
    ports.clear()
    assert "plug the adapter in" in run("scan", status=4)


@pytest.mark.parametrize("model", ["AX-12", "MX-28", "XL-320", "XM430"])
def test_id_rate_and_delay_are_set_wherever_the_servo_was(monkeypatch, model):
    desk = Workbench(monkeypatch, model=model)
    desk.set_rate(7, 57600)
    desk.bus.servo(7)["status_return_level"] = 0
    options = ("--new-id", 40, "--new-baud", 1_000_000, "--return-delay", 20)
    (row,) = run_json("set-servo", 7, "--port", PORT, *options)["servos"]
    assert (row["id"], row["baud"], row["return_delay_us"]) == (40, 1_000_000, 20)
    servo = desk.bus.servo(7)
    assert (servo["id"], servo["baud"], servo["return_delay"]) == (
        40,
        desk.bus.servo(8)["baud"],
        10,
    )
    assert (servo["torque_enable"], desk.bus.servo(8)["return_delay"]) == (0, 250)


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        ((3, "--new-id", 4), 3, "id 4 is taken at 1000000"),
        ((3, "--new-id", 9), 3, "id 9 is taken at 57600"),
        ((5, "--baud", 57600, "--new-baud", 1_000_000), 3, "id 5 is taken"),
        ((5, "--new-id", 40), 3, "choose one with --baud"),
        ((1, "--new-id", 2), 3, "unplug"),
        ((3, 4, "--new-id", 40), 2, "one servo at a time"),
        ((3, "--new-id", 254), 2, "0 to 253"),
        ((254, "--new-id", 40), 2, "0 to 253"),
        ((3, "--new-baud", 3_000_000), 2, "cannot talk at"),
        ((3, "--new-baud", 2_000_000), 2, "AX-12 cannot talk at 2000000 baud: choose from 9600"),
        ((3, "--reboot"), 3, "cycle its power"),
        ((3, 11, "--return-delay", 0), 3, "servo 11 is holding"),
        ((99, "--new-id", 40), 4, "limbcast scan"),
    ],
)
def test_what_is_refused_changes_nothing(desk, arguments, status, words):
    desk.set_rate(9, 57600)
    desk.set_rate(6, 57600)
    desk.bus.servo(6)["id"] = 5
    desk.bus.servo(2).reset_id()
    desk.bus.servo(11)["torque_enable"] = 1
    assert words in run("set-servo", *arguments, "--port", PORT, status=status)
    assert desk.only_looked()


def test_a_twin_is_found_at_an_unusual_rate_and_despite_a_lost_ping(desk):
    for servo_id in (3, 4):
        desk.set_rate(servo_id, 333_333)
    pings = []

    def write(data):
        pings.extend([data] * (data[2:5] == bytes([4, 2, 1])))
        if pings != [data]:
            Workbench.write(desk, data)

    desk.write = write
    options = ("--port", PORT, "--baud", 333_333, "--new-id", 4)
    assert "id 4 is taken at 333333" in run("set-servo", 3, *options, status=3)
    assert pings


def test_a_write_that_does_not_take_is_a_fault(desk):
    desk.write = lambda data: None if data[4:5] == b"\x83" else Workbench.write(desk, data)
    assert "did not confirm its new id" in run("set-servo", 3, *AT_1M, "--new-id", 40, status=4)


def test_the_commands_work_on_a_pseudo_terminal(monkeypatch):
    monkeypatch.setattr(bus_module, "LATENCY", 0.5)  # For a busy machine.
    leg = load_robot("phantomx").limbs[0]
    bus = DynamixelEmulator([leg], {leg.name: DynamixelEmulator.motors_for(leg)})
    device, host = os.openpty()
    done = threading.Event()

    def serve():
        while not done.is_set():
            if select.select([device], [], [], 0.01)[0]:
                for _, reply in bus.feed(os.read(device, 4096), time.monotonic()):
                    os.write(device, reply)

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        options = ("--port", os.ttyname(host), "--baud", 1_000_000, "--return-delay", 20)
        (row,) = run_json("set-servo", 3, *options)["servos"]
    finally:
        done.set()
        thread.join()
        os.close(device)
        os.close(host)
    assert (row["model"], row["return_delay_us"], bus.servo(3)["return_delay"]) == ("AX-12", 20, 10)
