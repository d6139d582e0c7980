"""A stop stops everything, and afterwards nothing moves unasked."""

import math

import numpy as np
import pytest

import limbcast
from cmbot_facts import LEGS
from limbcast_shared.protocol.messages import Command
from safety_support import (
    HOME,
    hobby_rig,
    once_moved,
    overruled,
    shafts,
    standing_rig,
    travel,
)
from support import rig_of

OBJECT_AT = 60  # Degrees of the fingers' servo.


def stop_from_elsewhere(rig, name="stop"):
    """An action that sends a stop from another client, and notes where the shafts are."""
    seen = []

    def stop():
        rig.client()._session.channel.request(name)
        seen.append(shafts(rig))

    return stop, seen


@pytest.mark.parametrize("motion", ["rise", "sit", "pose"])
def test_stop_brakes_a_walker_that_moves_on_the_spot(motion):
    if motion == "rise":
        rig = rig_of(shares=[list(LEGS)])
        robot = rig.client()
        robot.sit()
    else:
        rig, robot = standing_rig()
    call = {"rise": robot.stand, "sit": robot.sit, "pose": lambda: robot.pose(z=-0.04)}[motion]
    start = shafts(rig)
    stop, seen = stop_from_elsewhere(rig)
    once_moved(rig, 1, stop)
    assert overruled(call)
    rig.run(0.5)
    assert travel(rig, 0.8) < 0.1
    stopped = shafts(rig)

    call()  # The same move can be finished afterwards.
    assert np.abs(stopped - seen[0]).max() < 0.6 * np.abs(shafts(rig) - start).max()


def test_stop_ends_a_command_that_is_still_waiting_for_its_slaves():
    rig = rig_of(shares=[list(LEGS)])
    robot = rig.client()
    rig.at(0.01, robot.stop)
    with pytest.raises(limbcast.Refused, match="overruled by `stop`"):
        robot.stand()
    assert travel(rig, 0.6) == 0


def test_a_command_that_its_senders_stop_has_overtaken_moves_nothing():
    rig, _ = standing_rig()
    seen = rig.time
    rig.run(0.02)

    def send(number, name, seen):
        command = Command(
            client="c", id=number, name=name, master_session=rig.master.session, master_time=seen
        )
        return rig.master.receive(command, b"", rig.time)

    reply = send(8, "stop", seen)
    assert send(7, "sit", seen).error == "refused"
    assert travel(rig, 0.4) < 0.1
    assert send(3, "sit", reply.time).error is None  # Ids need not rise, if a reply is echoed.


@pytest.mark.parametrize("stop", ["stop", "estop"])
@pytest.mark.parametrize("closing", [True, False])
def test_a_stop_halts_fingers_and_the_next_move_leaves_them_alone(stop, closing):
    rig, robot = hobby_rig()
    (robot.release if closing else robot.grip)()
    action, seen = stop_from_elsewhere(rig, stop)
    once_moved(rig, 10, action)
    assert overruled(robot.grip if closing else robot.release)
    rig.run(0.5)
    robot.resume()
    robot.move(joints=np.radians([20, *HOME[1:]]))
    rig.run(0.5)
    assert shafts(rig)[-1] == pytest.approx(seen[0][-1], abs=3)


@pytest.mark.parametrize("end", ["stop", "estop", "master dies"])
def test_fast_fingers_that_are_stopped_on_an_object_hold_it_gently(end):
    rig, robot = hobby_rig(finger_speed=200)
    robot.release()
    robot.sim.block("arm", "tool", math.radians(20))

    def strike():
        if end == "master dies":
            rig.master_running = False
        else:
            rig.client()._session.channel.request(end)

    once_moved(rig, 19, lambda: rig.at(rig.time + 0.1, strike))
    assert overruled(robot.grip)
    rig.run(1)
    assert 0.2 < abs(rig.simulator.motors["arm"][-1].load) < 0.8


def test_a_slow_line_does_not_pass_for_an_object_between_the_fingers():
    rig, robot = hobby_rig()
    robot.release()
    robot.sim.block("arm", "tool", math.radians(OBJECT_AT))
    once_moved(rig, 10, lambda: robot.sim.inject("lost", chance=1.0))
    once_moved(rig, 25, lambda: robot.sim.inject("clear"))
    assert robot.grip()
    assert shafts(rig)[-1] == pytest.approx(OBJECT_AT, abs=0.5)


@pytest.mark.parametrize("restarted", [("master",), ("slave",), ("master", "slave")])
def test_restarts_never_slacken_the_fingers(restarted):
    rig, robot = hobby_rig()
    robot.sim.block("arm", "tool", math.radians(OBJECT_AT))
    assert robot.grip()
    rig.run(0.3)
    fingers = rig.simulator.motors["arm"][-1]
    firm, loads = abs(fingers.load), []
    rig.every(0.004, lambda: loads.append(abs(fingers.load)))

    rig.master_running, rig.nodes[0].running = "master" not in restarted, "slave" not in restarted
    rig.run(1)
    if "master" in restarted:
        rig.restart_master()
    if "slave" in restarted:
        rig.nodes[0].restart()
    rig.run(0.5)
    robot.resume()
    robot.move(joints=np.radians([20, *HOME[1:]]))
    assert shafts(rig)[0] == pytest.approx(20, abs=0.5)
    assert firm > 0.3
    assert min(loads) > 0.9 * firm


def test_a_thawed_slave_does_not_throw_a_restarted_servo_back_to_its_old_goal():
    rig, robot = hobby_rig(servo="AX-12")
    robot.freeze()
    rig.nodes[0].running = False
    rig.run(0.3)
    robot.sim.inject("brown-out", "arm", "elbow")
    rig.simulator.motors["arm"][2].position += math.radians(30)  # It sinks while it is limp.
    rig.run(0.7)
    rig.nodes[0].running = True
    assert travel(rig, 0.5) < 0.1


def test_a_zero_velocity_after_resume_takes_no_step():
    rig, robot = standing_rig()
    robot.drive(0.15)
    robot.wait(0.7)
    robot.estop()
    rig.run(0.2)
    robot.resume()
    assert robot.drive(0, 0, 0) == (0, 0, 0)
    assert travel(rig, 1.5) < 0.1


def test_clearing_a_latch_does_not_take_back_a_leg_that_was_left_out():
    rig, robot = standing_rig()
    robot.resume(without="left_front")
    robot.estop()
    rig.run(0.2)
    before = shafts(rig)
    robot.resume()
    rig.run(0.5)
    assert np.abs(shafts(rig) - before).max() < 0.1
    assert robot.status()["without"] == ["left_front"]


@pytest.mark.parametrize("seconds", [0.1, 0.12, 0.14, 0.16])
def test_stop_returns_only_once_a_fast_valve_is_at_rest(seconds):
    rig = rig_of("eurobot")
    robot = rig.client()
    robot.grip(limb="right")
    valve, goals = rig.simulator.motors["right"][-1], []

    def stop():
        robot.stop()
        goals.append(valve.goal)

    rig.at(rig.time + seconds, stop)
    assert overruled(lambda: robot.release(limb="right"))
    rig.run(0.3)
    assert math.degrees(abs(valve.goal - goals[0])) < 1.5
