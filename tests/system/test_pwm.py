"""Whole robots on PWM boards, whose positions are only assumed."""

import numpy as np
import pytest

import limbcast
from limbcast import Fault, Refused
from limbcast.cli.status_report import status_report, status_text
from limbcast.client.teaching import teach
from limbcast_sim.devices.pwm.maestro import FACTORY_RANGE
from pwm_support import BOARDS, arm_file
from support import ROOT, rig_of


def hexapod(board):
    return ROOT / f"examples/{board}-hexapod.toml"


def powered_legs(rig):
    return sum(any(m.strength for m in motors) for motors in rig.simulator.motors.values())


@pytest.mark.parametrize("board", BOARDS)
def test_the_hexapod_walks_in_physics_at_the_speed_asked(board):
    pytest.importorskip("mujoco")
    assert limbcast.trial(hexapod(board), vx=0.12, seconds=1).vx == pytest.approx(0.12, rel=0.1)


@pytest.mark.parametrize("ending", ["estop", "stop", "dead master"])
def test_legs_wake_one_at_a_time_and_a_stop_ends_that(ending):
    rig = rig_of(hexapod("servo2040"))
    robot, woken_at = rig.client(), {}

    def watch():
        count = powered_legs(rig)
        if count not in woken_at:
            woken_at[count] = rig.time
            if count == 2 and ending == "dead master":
                rig.master_running = False
            elif count == 2:
                rig.at(rig.time, getattr(rig.client(), ending))

    rig.every(0.02, watch)
    with pytest.raises(limbcast.LimbcastError):
        robot.stand()
    rig.run(1.5)
    # A slave takes about as long to miss its master as a leg takes to wake.
    assert list(woken_at) in ([[0, 1, 2], [0, 1, 2, 3]] if ending == "dead master" else [[0, 1, 2]])
    assert woken_at[2] - woken_at[1] >= 0.4


def test_positions_are_shown_as_assumed_and_a_jam_goes_unnoticed(tmp_path):
    rig = rig_of(arm_file(tmp_path, "maestro"))
    robot = rig.client()
    robot.sim.inject("jam", "arm", "base")
    robot.move(joints=[0.5, 1, -1])
    status = robot.status()
    assert status["limbs"]["arm"]["positions_assumed"]
    assert status["limbs"]["arm"]["joints"][0] == pytest.approx(0.5)
    assert rig.simulator.motors["arm"][0].position == 0
    assert "arm are assumed" in status_text(status_report(status))
    with pytest.raises(Refused, match="report no position"):
        teach(robot, rig.model.limbs[0], tmp_path / "taught.toml", 1)


def test_a_maestro_that_clips_a_pulse_is_a_fault(tmp_path):
    rig = rig_of(arm_file(tmp_path, "maestro"))
    rig.simulator.devices[0].pulse_range = FACTORY_RANGE
    robot = rig.client()
    with pytest.raises(Fault, match=r"arm base \(servo 0\) 2000 µs instead of .*Control Center"):
        robot.move(joints=[1.2, 1, -1], speed=0.2)


def test_a_maestros_watchdog_is_named_and_no_pulse_comes_back_by_itself(tmp_path):
    rig = rig_of(arm_file(tmp_path, "maestro"))
    rig.simulator.devices[0].serial_timeout = 0.5
    robot, [node] = rig.client(), rig.nodes
    robot.move(joints=[0.5, 1, -1])
    node.running = False
    rig.run(0.7)
    node.running = True
    rig.run(0.4)
    assert "after a serial timeout" in robot.status()["limbs"]["arm"]["fault"]
    rig.run(1)
    assert powered_legs(rig) == 0


@pytest.mark.parametrize("board", BOARDS)
def test_a_poor_line_stops_nothing_and_a_lost_limp_is_repeated(board, tmp_path):
    rig = rig_of(arm_file(tmp_path, board))
    robot, [emulator] = rig.client(), rig.simulator.devices
    for fault in ("noise", "lost", "short", "late"):
        robot.sim.inject(fault, chance=0.08)
    robot.move(joints=[0.8, 0.3, -0.2], speed=0.3)
    emulator.faults.unheard = 1
    rig.at(rig.time + 0.15, lambda: setattr(emulator.faults, "unheard", 0))
    robot.limp()
    rig.run(0.05)
    assert (powered_legs(rig), robot.status()["fault"]) == (0, None)


def test_a_servo2040_reports_its_supply_and_stops_for_a_bad_one(tmp_path):
    limits = ("ids =", "board = { max_amps = 2 }\nids =")
    rig = rig_of(arm_file(tmp_path, "servo2040", limits))
    robot = rig.client()
    robot.sim.inject("jam", "arm", "base")
    robot.move(joints=[0.5, 1, -1])
    arm = robot.status()["limbs"]["arm"]
    assert arm["servos"][0]["voltage"] == pytest.approx(7.4, abs=0.01)
    assert arm["supply_current"] == pytest.approx(2.3, abs=0.1)
    rig.run(2)
    assert "draw 2.3 A, more than 2" in robot.status()["fault"]
    robot.sim.inject("clear")
    rig.run(0.5)
    robot.resume()
    robot.sim.inject("low-battery")
    rig.run(2.2)
    assert "5.2 V, less than 6" in robot.status()["fault"]


def test_a_servo2040_reports_each_legs_own_foot_switch():
    pytest.importorskip("mujoco")
    rig = rig_of(hexapod("servo2040"), physics=True)
    robot = rig.client()
    robot.stand()
    robot.sim.inject("stuck-open", "left_middle")
    rig.run(0.2)
    switches = {leg: rig.master._registry.report(leg).foot_switch for leg in rig.model.limb_names}
    assert switches == dict.fromkeys(switches, True) | {"left_middle": False}


def test_a_restarted_slave_keeps_a_grip(tmp_path):
    tool = ("ids =", "tool = { kind = 'fingers', id = 5, closed_deg = 40 }\nids =")
    rig = rig_of(arm_file(tmp_path, "servo2040", tool))
    robot, [node] = rig.client(), rig.nodes
    assert robot.grip() is None
    node.restart()
    rig.run(1.5)
    robot.resume()
    robot.move(joints=[0.2, 1, -1])
    assert np.degrees(rig.simulator.motors["arm"][-1].goal) == pytest.approx(40, abs=0.5)
