"""One tour through every command that prints JSON, every result in Python, and the protocol.

`pin.py` takes it with a release and stores what it sees. The tests take it with today's code.
Add to it when a command or a result is new, and take nothing out.
"""

from dataclasses import dataclass, field

import pytest

import limbcast
from bringup_support import PORT, Workbench, run_json
from release.harness import (
    command_json,
    pack,
    simulator_process,
    trial_in_place_of_evolution,
    virtual_robot,
)
from sensor_support import SensorBench, scout_text
from support import cli_here

ROBOTS = {
    "phantomx": {},
    "eurobot": {"physics": True},
    "katana": {},
    "kr500": {},
}
"""The robots of the tour, with their simulators' options."""

PATH_CSV = "time_s,x_mm,y_mm,z_mm\n0,1740,-10,3950\n0.3,1745,-5,3950\n"
TASK_TOML = """format = 1
objects.ball = { diameter_mm = 100, at_mm = [235, 135, 50] }
bins.tray = { at_mm = [-10, 175, 0], size_mm = [130, 330, 25] }
jobs = [{ pick = "ball", into = "tray" }]
"""


@dataclass
class Tour:
    """What a tour has seen.

    Attributes:
        results: Pairs of a source, such as "limbcast fk --json", and the dictionary that it gave.
        traffic: By robot, every message as its time (s) and its bytes.
    """

    results: list = field(default_factory=list)
    traffic: dict = field(default_factory=dict)

    def command(self, line, *more, case=""):
        name, *arguments = line.split()
        self.note(f"limbcast {name} --json", command_json(name, *arguments, *more), case)

    def note(self, source, result, case=""):
        self.results.append((f"{source} ({case})" if case else source, result))


def take_tour(folder):
    """Take the tour, with an empty folder for the files that it writes."""
    tour = Tour()
    visits = {"phantomx": walk, "eurobot": pick, "katana": home_and_teach, "kr500": track}
    for name, visit in visits.items():
        with virtual_robot(name, **ROBOTS[name]) as running:
            visit(tour, running, folder)
            tour.traffic[name] = running.traffic
    calculate(tour, folder)
    bring_up(tour)
    bring_up_sensors(tour)
    launch(tour)
    return tour


def walk(tour, running, folder):
    robot = running.client
    for line in ("stand", "gait ripple", "pose --z -5", "drive --vx 50 --seconds 0.3"):
        tour.command(line, case="walker")
    tour.command("go --x 15", case="walker")
    robot.drive(0.05)
    recording = folder / "walk.mcap"
    cli_here("record", recording, "--seconds", 0.6)
    tour.command("status", case="walker")
    tour.note("Robot.status()", robot.status(), "walker")
    tour.note("Robot.describe()", robot.describe(), "walker")
    robot.stop()
    cli_here("replay", recording, "--send")
    tour.command("stop", case="walker")
    tour.command("sit", case="walker")
    tour.command("estop --limp", case="walker")
    with pytest.raises(limbcast.Refused):
        robot.drive(0.05)
    robot.wait(0.2)
    tour.command("resume", case="walker")
    robot.resume(without="left_middle")
    robot.sim.inject("silent", "left_front", "coxa")
    running.rig.run(1.5)  # Long enough for the fault to show in the telemetry.
    running.ask_master(pack("hello", {"session": "stray", "limbs": ["no_such_limb"]}))
    running.ask_master(pack("hello", {}, version=99))


def pick(tour, running, folder):
    robot, task_file = running.client, folder / "task.toml"
    task_file.write_text(TASK_TOML)
    task = limbcast.Task.load(task_file)
    tour.command("grip --limb right")
    robot.release(limb="right")
    tour.command("pick --xyz 235,135,50 --ball 100 --dry-run")
    tour.note("Robot.run()", robot.run(task, dry_run=True))
    tour.command("run --place", task_file)
    tour.command("scene")
    tour.note("Robot.sim.measure()", robot.sim.measure(), "arms")
    tour.note("Robot.status()", robot.status(), "arms")
    tour.note("Robot.describe()", robot.describe(), "arms")
    handle = robot.start(limbcast.Task().move({"right": {"joints": [0.5, 0.6, 1.5, 1.0]}}))
    robot.wait(0.3)
    tour.note("Handle.report()", handle.report())
    handle.cancel()
    tour.note("Handle.wait()", handle.wait())
    for name in ("status", "stop", "estop", "resume"):
        tour.command(name, case="arms")


def home_and_teach(tour, running, folder):
    robot = running.client
    robot.calibrate()
    tour.note("Robot.describe()", robot.describe(), "Katana")
    tour.command("teach --seconds 0.2", folder / "taught.toml", case="recording")
    tour.command("teach --play", folder / "taught.toml", case="playing")
    tour.command("move --joints 5,-100,-90,0")


def track(tour, running, folder):
    robot, path = running.client, folder / "path.csv"
    path.write_text(PATH_CSV)
    tour.command("track kr500 --task pose", path)
    tour.note("Robot.track()", robot.track(path, task="pose"))
    tour.note("Robot.move()", robot.move((1.75, 0, 3.94), linear=True))
    with robot.follow(task="pose") as stream:
        stream.aim((1.76, 0, 3.94))
        robot.wait(0.8)
    tour.note("Stream.report()", stream.report())


def calculate(tour, folder):
    """Run the commands that need no running robot."""
    tour.command("fk puma560 arm --joints 0,-60,170,0,40,0")
    tour.command("ik cmbot right_middle --xyz 55,-263,-129")
    tour.command("plan puma560 arm --to 10,-60,170,0,40,0")
    tour.command("stride phantomx")
    tour.command("best-pose kr500")
    tour.command("keygen master --folder", folder / "keys")
    with trial_in_place_of_evolution():
        tour.command("trial phantomx --vx 60 --seconds 1")
        tour.command("evolve phantomx --out", folder / "evolved.toml")
    with virtual_robot("phantomx", physics=True) as running:
        running.client.wait(0.1)
        tour.note("Robot.sim.measure()", running.client.sim.measure(), "walker")


def bring_up(tour):
    with pytest.MonkeyPatch.context() as monkeypatch:
        servos = Workbench(monkeypatch).bus
        on_the_bench = ("--port", PORT, "--baud", 1_000_000)
        tour.command("scan --protocol 1", *on_the_bench)
        tour.command("set-servo 2 --return-delay 0", *on_the_bench)
        servos.servo(3).silent = True  # So that there is a finding.
        tour.note("limbcast check --json", run_json("check", "phantomx", "--port", PORT, status=4))


def bring_up_sensors(tour):
    bench = SensorBench(scout_text())
    bench.run(0.2)
    with pytest.MonkeyPatch.context() as monkeypatch:
        Workbench(monkeypatch)
        bench.stand_in_for_ports(monkeypatch)
        tour.note("limbcast scan --json", run_json("scan", "--port", "/dev/i2c-1"), "sensors")
        tour.note("limbcast check --json", run_json("check", "scout", "--port", PORT), "sensors")


def launch(tour):
    with virtual_robot("eurobot") as running:
        tour.command("up eurobot --sim --bind", running.address)
        report = command_json("demo", "eurobot", "--headless")
    # The manual says that the tour's rows are for reading, and change with the tour.
    tour.note("limbcast demo --json", report | {"tour": []})
    with simulator_process() as (_, offer):
        tour.note("limbcast sim --json", offer)
