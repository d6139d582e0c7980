"""A motion brakes when its owner is interrupted, hung up on or dead."""

import signal
import subprocess
import sys

import numpy as np
import pytest

import limbcast
from safety_support import (
    HOME,
    die,
    hobby_rig,
    interrupt,
    once_moved,
    overruled,
    shafts,
    standing_rig,
    travel,
)
from support import LIMBCAST, wait_for

FAR = np.radians([120, *HOME[1:]])


def slow_task():
    return limbcast.Task().move({"arm": {"joints": FAR, "speed": 0.1}})


ARM_MOTIONS = {
    "move": lambda robot: robot.move(joints=FAR, speed=0.1),
    "grip": lambda robot: robot.grip(),
    "task": lambda robot: robot.run(slow_task()),
    "task in the background": lambda robot: (robot.start(slow_task()), robot.wait(20)),
}


@pytest.mark.parametrize("motion", ARM_MOTIONS)
def test_an_arm_brakes_when_its_client_dies(motion):
    rig, robot = hobby_rig(finger_speed=20)
    once_moved(rig, 2, lambda: (die(robot), interrupt()))
    with pytest.raises((KeyboardInterrupt, limbcast.NoConnection)):
        ARM_MOTIONS[motion](robot)
    rig.run(1)
    assert travel(rig, 0.5) < 0.1


def test_a_walker_stops_sitting_down_when_its_client_dies():
    rig, robot = standing_rig()
    rig.at(rig.time + 0.01, lambda: die(robot))
    assert overruled(robot.sit)
    rig.run(2)
    other = rig.client()
    stopped = shafts(rig)
    other.sit()
    assert np.abs(shafts(rig) - stopped).max() > 5


def test_a_task_in_the_background_stops_when_a_wait_is_interrupted_or_the_robot_is_closed():
    rig, robot = hobby_rig()
    once_moved(rig, 2, interrupt)
    with pytest.raises(KeyboardInterrupt):
        ARM_MOTIONS["task in the background"](robot)
    rig.run(0.1)
    assert travel(rig, 0.4) < 0.1

    robot.start(slow_task())
    assert travel(rig, 1.5) > 2
    robot.close()
    rig.run(0.1)
    assert travel(rig, 0.4) < 0.1


def caught_in_wait(rig, robot):
    rig.at(rig.time + 0.1, interrupt)
    with pytest.raises(KeyboardInterrupt):
        robot.wait(5)


def caught_in_the_programs_own_code(rig, robot):
    with pytest.raises(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)


def shown_by_a_notebook(rig, robot):
    """A notebook puts Python's own handler back for each cell, and keeps the last error."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    sys.last_value = KeyboardInterrupt()


@pytest.mark.parametrize(
    "interruption", [caught_in_wait, caught_in_the_programs_own_code, shown_by_a_notebook]
)
def test_a_walk_ends_with_an_interrupt_that_the_program_outlives(
    interruption, monkeypatch, request
):
    monkeypatch.setattr(sys, "last_value", None, raising=False)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, handler))
    rig, robot = standing_rig()
    robot.drive(0.15)
    assert travel(rig, 0.5) > 5
    interruption(rig, robot)
    rig.run(2)
    assert travel(rig, 0.4) < 0.1

    robot.drive(0.15)  # The same interrupt does not end the next walk.
    rig.run(0.4)
    assert robot.status()["state"] == "walking"
    robot.close()


def test_an_interrupted_or_dead_bystander_stops_nothing():
    rig, robot = hobby_rig()
    bystander = rig.client()
    bystander.freeze()
    handle = robot.start(slow_task())
    caught_in_wait(rig, bystander)
    die(bystander)
    rig.run(1)
    assert travel(rig, 0.5) > 2
    assert not handle.done


def test_a_client_that_never_sent_a_heartbeat_may_be_silent_as_protocol_1_allows():
    rig, robot = hobby_rig()
    rig.run(0.5)
    robot._session.channel.request("move", goals={"arm": {"joints": FAR.tolist(), "speed": 0.1}})
    die(robot)
    rig.run(1.5)
    assert travel(rig, 0.5) > 2


@pytest.mark.realtime
def test_the_arm_stops_when_the_terminal_of_its_command_is_closed_or_it_is_killed():
    with limbcast.launch("puma560", physics=False) as robot:

        def waist():
            return np.degrees(robot.status()["limbs"]["arm"]["joints"][0])

        for number in (signal.SIGHUP, signal.SIGKILL):
            start = waist()
            command = [
                "move",
                "--master",
                robot.address,
                "--joints=100,-60,170,0,40,0",
                "--speed=8",
            ]
            with subprocess.Popen([*LIMBCAST, *command], stderr=subprocess.DEVNULL) as mover:
                wait_for(lambda start=start: waist() > start + 1)
                mover.send_signal(number)
            wait_for(lambda: robot.status()["state"] != "moving")
            assert robot.status()["fault"] is None
            assert waist() < 90
