"""Faults on the virtual clock. The campaign has test_fault_campaign.py."""

import random

import msgpack
import numpy as np
import pytest

import limbcast
from cmbot_facts import LEGS, STANDING, BusTap, global_feet
from limbcast.experiments.trials import measure_walk
from limbcast.launcher.virtual_rig import Node
from limbcast_shared.protocol.messages import Command
from limbcast_shared.transport.sockets import Incoming
from limbcast_slave.process import deliver
from support import rig_of
from walk_checks import on_floor


def walking(**options):
    """The first slave has the left front leg, and a second has the rest."""
    first, *rest = LEGS
    rig = rig_of(start=STANDING, shares=[[first], rest], **options)
    robot, tap = rig.client(), BusTap(rig)
    robot.stand()
    robot.drive(0.2)
    robot.wait(0.87)
    return rig, robot, tap


def test_a_short_silence_and_then_a_slow_lossy_network_leave_the_walk_unchanged():
    chance, walks = random.Random(0), []

    def bad_network(to_master):
        lost = rig.time < began + 0.2 or (rig.time > began + 0.4 and chance.random() < 0.2)
        return None if lost else chance.uniform(0.01, 0.03)

    for troubled in (False, True):
        rig, robot, tap = walking()
        began = rig.time
        for node in rig.nodes * troubled:
            node.delay = bad_network
        robot.wait(1.2)
        walks.append(global_feet(tap.joints(began)[:55]))
    assert np.ptp(walks[0], axis=0).max() > 80
    assert np.abs(np.diff(walks, axis=0)).max() < 1


def test_a_bad_line_stops_nothing_but_a_bad_servo_or_battery_does():
    _, robot, _ = walking()
    for fault in ("noise", "late"):
        robot.sim.inject(fault)
    robot.wait(0.7)
    for fault in ("silent", "brown-out", "low-battery"):
        robot.sim.inject("clear")
        robot.resume()
        robot.drive(0.2)
        robot.sim.inject(fault, "left_rear", "knee")
        with pytest.raises(limbcast.Fault, match="left_rear"):
            robot.wait(3)


@pytest.mark.parametrize("dead", ["master", "slave"])
def test_after_a_death_the_living_have_all_feet_down_within_a_second(dead):
    rig, _, tap = walking()
    assert not on_floor(global_feet(tap.joints()[-1]), 1.5).all()
    rig.master_running, rig.nodes[0].running = dead != "master", dead != "slave"
    died = rig.time
    rig.run(1.5)
    feet = global_feet(tap.joints(died + 1))[:, dead == "slave" :]
    assert on_floor(feet, 1.5).all()
    assert not np.ptp(feet, axis=0).any()


def test_only_one_client_drives_and_anyone_may_stop():
    rig, first, _ = walking()
    second = rig.client()
    with pytest.raises(limbcast.Refused, match="another client is driving"):
        second.drive(-0.1)
    second.stop()
    with pytest.raises(limbcast.Refused, match="stopped"):
        first.wait(1)
    assert second.drive(-0.1)[0] == pytest.approx(-0.1)


def test_a_second_slave_for_a_limb_is_turned_away_and_the_walk_goes_on():
    rig, robot, _ = walking()
    rig.at(0, Node(rig, ["left_rear"]).turn)
    with pytest.raises(limbcast.Refused, match="left_rear has a slave already"):
        rig.run(3)
    assert robot.status()["state"] == "walking"


def test_a_delayed_command_or_one_for_an_earlier_master_moves_nothing():
    rig = rig_of()
    rig.run(2)
    tap = BusTap(rig)
    for run, seen in ((rig.master.session, rig.time - 1.5), ("earlier", rig.time)):
        command = Command(client="c", id=1, name="stand", master_session=run, master_time=seen)
        assert rig.master.receive(command, b"", rig.time).error == "refused"
    rig.run(0.5)
    assert not tap.ticks


def test_bad_messages_are_counted_and_another_version_is_told_why():
    rig, robot, _ = walking()
    hello = b"\0" + msgpack.packb([3, "hello", {}])
    assert rig.gateway.answer(Incoming(b"", b"junk"), rig.time) is None
    rejection = rig.gateway.answer(Incoming(b"", hello), rig.time)
    assert (robot.status()["bad_messages"], robot.status()["state"]) == (2, "walking")
    newcomer = Node(rig, ["left_rear"]).slave
    with pytest.raises(limbcast.Fault, match="same limbcast on every machine"):
        deliver(
            newcomer,
            b"\0" + msgpack.packb([9, "rejection", msgpack.unpackb(rejection[1:])[2]]),
            0.0,
        )


def test_a_fault_is_latched_and_names_limb_servo_and_remedy():
    rig, robot, _ = walking()
    robot.sim.inject("overheat", "right_rear", "knee")
    with pytest.raises(limbcast.Fault, match=r"right_rear knee \(servo 14\).*let it cool"):
        robot.wait(1)
    with pytest.raises(limbcast.Fault, match="let it cool"):
        robot.resume()
    robot.sim.inject("clear")
    rig.run(1.5)
    with pytest.raises(limbcast.Fault, match="Run `resume`"):
        robot.stand()


def test_it_walks_and_turns_without_a_dead_leg_or_a_tucked_one_and_takes_each_back():
    rig, robot, _ = walking(physics=True)
    rig.nodes[0].running = False
    rig.run(0.6)
    for leg in ("left_front", "right_middle"):
        robot.resume(without=leg)
        assert set(robot.sim.measure()["feet_down"]) == LEGS.keys() - {leg}
        walked = measure_walk(robot, (0.045, 0, 0.02), 1, whole_cycle=True)
        assert walked.vx > 0.04
        assert walked.turn == pytest.approx(0.02, abs=0.005)
        assert walked.min_margin > 0.01
        with pytest.raises(limbcast.Refused, match="unstable"):
            robot.use_gait("tripod")
        robot.stop()
        rig.nodes[0].running = True

    robot.resume()
    robot.wait(0.2)  # The servos trail their goals.
    assert (len(robot.sim.measure()["feet_down"]), robot.status()["gait"]) == (6, "tripod")
