"""Real processes, terminals and signals."""

import json
import os
import signal
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest

import limbcast
from limbcast.experiments.trials import measure_walk
from limbcast.launcher.robot_processes import RobotProcesses
from limbcast_shared.transport.address import free_address
from on_its_feet import start_on_its_feet, trials_on_their_feet
from support import LIMBCAST, cli_here, wait_for

pytestmark = pytest.mark.realtime


def marked(marker):
    """The living processes that have inherited this environment variable."""
    found = []
    for path in Path("/proc").glob("[0-9]*/environ"):
        try:
            found += [path.parent.name] * (marker.encode() in path.read_bytes())
        except OSError:
            continue
    return found


def test_six_slaves_walk_as_the_trial_does_and_outlive_signals():
    with trials_on_their_feet():
        expected = limbcast.trial("cmbot", vx=0.2, seconds=1)
    stack = RobotProcesses("cmbot", free_address(), quiet=True)
    with start_on_its_feet(stack) as robot:  # The next test gets up from the floor.
        master, _, slave, *_ = (child.process for child in stack.children)
        assert len({limb["slave"] for limb in robot.status()["limbs"].values()}) == 6
        robot.stand()
        assert measure_walk(robot, (0.2, 0, 0), 2.5).vx == pytest.approx(expected.vx, rel=0.1)

        for process, words in ((slave, "left_front"), (master, "master stalled")):
            process.send_signal(signal.SIGSTOP)
            frozen = robot.sim.measure()["time"]
            wait_for(lambda end=frozen + 1: robot.sim.measure()["time"] > end)
            process.send_signal(signal.SIGCONT)
            assert words in wait_for(lambda: robot.status()["fault"])
            robot.resume()
            robot.drive(0.2)
            robot.wait(0.2)

        robot.sim.inject("unplug", "right_rear")
        with pytest.raises(limbcast.Fault, match="right_rear"):
            robot.wait(30)
        robot.sim.inject("clear")
        robot.resume()
        robot.drive(0.2)
        robot.wait(0.5)

        wait_for(lambda: len(robot.sim.measure(reset=True)["feet_down"]) == 3)
        master.kill()
        killed = robot.sim.measure()["time"]
        after = wait_for(lambda: (now := robot.sim.measure())["time"] > killed + 1 and now)
        assert len(after["feet_down"]) == 6
        assert after["max_tilt"] < 0.05
        assert after["position"][2] > 0.09


def test_processes_start_in_any_order_and_the_commands_drive_them(tmp_path):
    address = str(free_address())
    environment = os.environ | {"LIMBCAST_MASTER": address, "TEST_MARKER": str(tmp_path)}
    started = []

    def start(*arguments, **options):
        started.append(
            subprocess.Popen([*LIMBCAST, *arguments], env=environment, text=True, **options)
        )
        return started[-1]

    def run(*arguments):
        return cli_here(*arguments, env={"LIMBCAST_MASTER": address})

    try:
        sim = start("sim", "cmbot", "--one-bus", "--bind", address, stdout=subprocess.PIPE)
        rows = [sim.stdout.readline().split() for _ in range(8)][2:]
        names, port = [name for name, _ in rows], rows[0][1]
        slave = start("slave", "--limb", *names, "--port", port)
        master = start("master", "cmbot", "--bind", address, stderr=subprocess.PIPE)
        assert "listens on" in master.stderr.readline()
        with pytest.raises(limbcast.Refused, match="run `stand` first"):
            run("drive", "--vx", 50)
        run("stand", "--timeout", 60)
        run("drive", "--vx", 100, "--seconds", 0.3)
        status = json.loads(run("status", "--json").stdout)
        assert status["state"] == "standing"
        assert status["limbs"]["left_rear"]["servos"][0]["voltage_v"] == 12

        with limbcast.connect(address) as robot:
            driver = start("drive", "--vx", "900", stderr=subprocess.PIPE)
            assert "slowed to" in driver.stderr.readline()
            wait_for(lambda: robot.status()["state"] == "walking")
            driver.kill()
            wait_for(lambda: robot.status()["state"] == "standing")
            assert "went quiet" in robot.status()["notice"]
        run("estop")
        with pytest.raises(limbcast.Refused, match="resume"):
            run("sit")
        run("resume")
        for process in (master, slave, sim):
            process.terminate()
            assert process.wait(30) == 0
    finally:
        for process in started:
            process.kill()
            process.communicate()
    wait_for(lambda: not marked(str(tmp_path)))


@contextmanager
def running_up(marker, slaves, *arguments):
    """`up`, once it is ready, with its first line. At the end no process may be left."""
    command = [*LIMBCAST, "up", *arguments, "--sim", "--no-physics", f"--bind={free_address()}"]
    environment = os.environ | {"TEST_MARKER": str(marker)}
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as up:
        try:
            line = up.stdout.readline()
            assert len(marked(str(marker))) == 4 + slaves  # With the master's planning process.
            yield up, line
        finally:
            up.kill()
    wait_for(lambda: not marked(str(marker)))


def test_up_outlasts_a_second_one_and_ends_on_ctrl_c(tmp_path, capfd):
    with running_up(tmp_path, 2, "cmbot", "--slaves=2", "--json") as (up, line):
        ready = json.loads(line)
        assert (ready["robot"], ready["physics"]) == ("cmbot", False)
        with pytest.raises(limbcast.Fault, match="running there already"):
            cli_here("up", "cmbot", "--sim", "--bind", ready["address"])
        assert "error" not in capfd.readouterr().err  # No child was started, to fail in its turn.
        up.send_signal(signal.SIGINT)
        assert up.wait(30) == 0


def test_a_killed_up_leaves_no_process_behind(tmp_path):
    with running_up(tmp_path, 1, "phantomx") as (_, line):
        assert "without physics" in line
