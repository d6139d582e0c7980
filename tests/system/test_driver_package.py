"""A device family from another package, installed into a folder, with no edit to limbcast."""

import ast
import math
import runpy
import shutil
import subprocess
import sys

import pytest

import limbcast.drivers
from bringup_support import PORT, Workbench, run, run_json
from limbcast import BadInput, Fault
from limbcast_shared.devices import registry
from limbcast_shared.files.robot.loader import load_robot, parse_robot, robot_path
from limbcast_sim.simulator import Simulator
from limbcast_slave.drivers import factory
from limbcast_slave.drivers.bringup import check
from pwm_support import BoardBench
from support import ROOT, built_program, rig_of

EXAMPLE = ROOT / "examples/ssc32u"
ARM = EXAMPLE / "arm.toml"
GOAL = [0.5, 0.8, -0.4]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The example, built by its own backend. pip would need the network for that."""
    source = shutil.copytree(EXAMPLE, tmp_path_factory.mktemp("source") / "ssc32u")
    site = tmp_path_factory.mktemp("site")
    build = [sys.executable, "-c", "import setuptools; setuptools.setup()"]
    steps = ["egg_info", "--egg-base", site, "build_py", "--build-lib", site]
    subprocess.run([*build, *steps], cwd=source, check=True, capture_output=True)
    return site


def forget_families():
    registry._entry_points.cache_clear()
    registry.load_family.cache_clear()


@pytest.fixture
def installed(site, monkeypatch):
    monkeypatch.syspath_prepend(site)
    forget_families()
    yield
    forget_families()


@pytest.fixture
def add_package(installed, tmp_path, monkeypatch):
    """Gives a function that installs one more package, with one module and one entry point."""

    def add(name, driver, code):
        (tmp_path / f"{name}.py").write_text(f"from limbcast.drivers import *\n{code}\n")
        (info := tmp_path / f"{name}-1.dist-info").mkdir()
        (info / "METADATA").write_text(f"Name: {name}\nVersion: 1\n")
        (info / "entry_points.txt").write_text(f"[limbcast.drivers]\n{driver} = {name}:FAMILY\n")
        monkeypatch.syspath_prepend(tmp_path)
        forget_families()

    return add


def bench_with(robot, monkeypatch):
    """Put a robot's emulated devices behind every port that bring-up opens."""
    bench = Workbench(monkeypatch)
    simulator = Simulator(load_robot(robot), physics=False)
    [bench.bus], bench.motors = simulator.devices, simulator.motors
    for module in ("board", "check"):
        monkeypatch.setattr(f"limbcast_slave.drivers.pwm.{module}.open_line", lambda *_: bench)
    monkeypatch.setattr(check, "open_driver", lambda *a: factory.open_driver(*a, lambda *_: bench))
    return bench


def test_the_example_imports_only_the_public_module():
    imported = set()
    for path in EXAMPLE.glob("*/*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                imported.add(node.module)
            elif isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
    assert {name for name in imported if name.startswith("limbcast")} == {"limbcast.drivers"}


def test_the_public_module_loads_no_client_no_master_and_no_built_in_family():
    program = "import sys, limbcast.drivers; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert "limbcast.drivers" in modules
    heavy = ("limbcast.cli", "limbcast_master", "typer", "mujoco", "dynamixel", "katana")
    assert [name for name in modules if any(word in name for word in heavy)] == []


def test_the_manual_describes_every_export():
    manual = (ROOT / "docs/drivers.md").read_text() + (ROOT / "docs/sensors.md").read_text()
    assert [name for name in limbcast.drivers.__all__ if f"`{name}" not in manual] == []


@pytest.mark.parametrize("physics", [False, True])
def test_it_moves_a_simulated_arm(installed, physics):
    if physics:
        pytest.importorskip("mujoco")
    rig = rig_of(ARM, physics=physics)
    rig.client().move(joints=GOAL)
    shafts = [motor.position for motor in rig.simulator.motors["arm"]]
    assert shafts == pytest.approx(GOAL, abs=math.radians(1))


def test_its_emulator_takes_the_faults_of_a_line_and_refuses_those_that_it_lacks(installed):
    robot = rig_of(ARM).client()
    robot.sim.inject("noise", chance=0.1)
    robot.move(joints=GOAL)
    with pytest.raises(BadInput, match="cannot be given the fault overheat"):
        robot.sim.inject("overheat", "arm", "elbow")
    robot.sim.inject("lost", chance=1)
    with pytest.raises(Fault, match="arm"):
        robot.move(joints=[0, 1, -1])


def test_its_own_conformance_test_passes(installed):
    runpy.run_path(EXAMPLE / "test_conformance.py")["test_the_driver_conforms"]()


@pytest.mark.parametrize(
    ("line", "seconds", "pulses"),
    [
        (b"#5P1500S750\r", 2 / 3, {5: 1500}),
        (b"#3P1600T1000\r", 1, {3: 1600}),
        (b"#5 P1600 #10 P750 T2500\r", 2.5, {5: 1600, 10: 750}),
        (b"#5 P1600 #17 P750 S500 #2 P2250 T2000\r", 2, {5: 1600, 17: 750, 2: 2250}),
    ],
)
def test_its_emulator_makes_the_moves_of_the_user_guide(installed, line, seconds, pulses):
    bench = BoardBench(ARM.read_text())
    bench.exchange(b"".join(b"#%dP1000" % channel for channel in pulses) + b"\r" + line)
    bench.hardware.run(seconds - 0.01)
    assert bench.exchange(b"Q\r") == b"+"
    bench.hardware.run(0.02)
    assert bench.exchange(b"Q\r") == b"."
    assert bench.pulses(*pulses) == list(pulses.values())


def test_its_emulator_stops_and_answers_as_the_user_guide_says(installed):
    bench = BoardBench(ARM.read_text())
    bench.emulator.low_inputs = {"B"}
    bench.exchange(b"#5P1500#0P1000\r#0P2000T1000\r")
    bench.hardware.run(0.5)
    assert bench.exchange(b"STOP0\rQP5\rA B\r") == bytes.fromhex("96 31 30")
    bench.hardware.run(0.5)
    assert bench.pulses(0) == [1500]


def test_scan_finds_it_beside_the_built_in_families(installed, monkeypatch):
    bench = bench_with(ARM, monkeypatch)
    servos = run_json("scan", "--port", PORT, "--baud", 115_200)["servos"]
    found = [(servo["driver"], servo["model"], servo["id"]) for servo in servos]
    assert found == [("ssc32u", "SSC-32U", 0)]
    assert any(packet.startswith(b"\xff\xff") for packet in bench.sent)
    bench.sent.clear()
    assert len(run_json("scan", "--port", PORT, "--driver", "ssc32u")["servos"]) == 1
    assert set(bench.sent) == {b"QP0\r"}


def test_check_runs_the_familys_own_check(installed, monkeypatch, tmp_path):
    bench = bench_with(ARM, monkeypatch)
    assert "3 of 3 channels answer" in run("check", ARM, "--port", PORT)
    (wrong := tmp_path / "wrong.toml").write_text(ARM.read_text().replace("115200", "9600"))
    finding = run_json("check", wrong, "--port", PORT, status=4)["findings"][0]
    assert finding["problem"].endswith("takes its goals 31 times a second, not 50")
    assert [motor.strength for motor in bench.motors["arm"]] == [0, 0, 0]


def test_a_family_without_a_check_is_checked_through_its_driver(installed, monkeypatch):
    bench = bench_with("katana", monkeypatch)
    result = run_json("check", "katana", "--port", PORT)
    assert result["ports"][0]["found_ids"] == [1, 2, 3, 4, 5]
    assert [finding["problem"] for finding in result["findings"]] == [
        "arm must be homed before it moves"
    ]
    assert [motor.strength for motor in bench.motors["arm"]] == [0] * 5
    del bench.bus.axes[3]
    [finding] = run_json("check", "katana", "--port", PORT, status=4)["findings"]
    assert "no data from motor 3" in finding["problem"]
    bench.bus.faults.unheard = 1
    [finding] = run_json("check", "katana", "--port", PORT, status=4)["findings"]
    assert finding["fix"].startswith("check its power and cable")


def test_one_port_for_a_mixed_robot_goes_to_the_family_with_its_own_check(
    installed, monkeypatch, tmp_path
):
    bench_with(ARM, monkeypatch)
    katana = robot_path("katana").read_text().partition("[limbs.arm]")[2]
    (mixed := tmp_path / "mixed.toml").write_text(f"{ARM.read_text()}[limbs.katana]{katana}")
    [port] = run_json("check", mixed, "--port", PORT)["ports"]
    assert port["found_ids"] == [0, 1, 2]


def test_a_step_that_the_family_lacks_is_bad_input(installed):
    assert "cannot change" in run("set-servo", 1, "--port", PORT, "--driver", "ssc32u", status=2)
    assert "cannot scan" in run("scan", "--port", PORT, "--driver", "katana", status=2)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"DS3218"', '"T-2"', "servo: unknown servo model 'T-2': choose from MG996R"),
        ("1, 2]", "1, 32]", "ids: .*0 to 31"),
        ('"ssc32u"', '"ssc32"', "driver: unknown driver 'ssc32': did you mean 'ssc32u'"),
    ],
)
def test_a_robot_file_is_held_to_the_declaration(installed, old, new, words):
    with pytest.raises(BadInput, match=words):
        parse_robot(ARM.read_text().replace(old, new))


def test_without_the_package_the_error_says_to_install_it():
    with pytest.raises(BadInput, match=r"unknown driver 'ssc32u'.*install the package"):
        load_robot(ARM)


@pytest.mark.parametrize(
    ("name", "driver", "code", "words"),
    [
        ("crashing", "odd", "1 / 0", "package crashing is broken.*ZeroDivisionError"),
        ("empty", "odd", "", "package empty is broken.*AttributeError"),
        ("mistyped", "odd", "FAMILY = {}", "is no DeviceFamily"),
        ("rival", "ssc32u", "", "limbcast-ssc32u and rival each provide"),
    ],
)
def test_a_bad_plug_in_is_named_and_breaks_no_other(
    add_package, monkeypatch, capsys, name, driver, code, words
):
    add_package(name, driver, code)
    with pytest.raises(BadInput, match=words):
        parse_robot(ARM.read_text().replace('"ssc32u"', f'"{driver}"'))
    Workbench(monkeypatch)
    scan = ["scan", "--port", PORT, "--baud", "1000000", "--protocol", "1"]
    built_program()(scan, standalone_mode=False)
    output = capsys.readouterr()
    assert output.out.count("AX-12") == 18
    assert name in output.err


def test_code_that_a_family_names_but_lacks_is_a_clear_error(add_package, monkeypatch):
    family = 'DeviceFamily(driver="nowhere:Driver", scan="hollow:len", numbers_servos=True)'
    add_package("hollow", "aaa", f"len = len\nFAMILY = {family}")
    robot = parse_robot(
        ARM.read_text().replace('"ssc32u"', '"aaa"').replace("rest_deg", "home_deg")
    )
    with pytest.raises(Fault, match=r"cannot load nowhere:Driver \(ModuleNotFoundError"):
        factory.open_driver(robot.limbs, PORT)
    with pytest.raises(BadInput, match="has no emulator"):
        Simulator(robot, physics=False)
    Workbench(monkeypatch)  # Its scan raises TypeError, and comes first.
    found = run_json("scan", "--port", PORT, "--baud", 1_000_000, "--protocol", 1)["servos"]
    assert len(found) == 18
