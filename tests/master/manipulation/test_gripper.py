"""Fingers without a sensor, whose contact the slave or else the master notices."""

import pytest

from arm_support import arm_rig, built_in
from limbcast_master.manipulation.arm_coordinator import ArmCoordinator

EUROBOT = built_in("eurobot")
ONE_ARM_WITH_FINGERS = EUROBOT[: EUROBOT.index("[limbs.right]")].replace('"suction"', '"fingers"')


@pytest.mark.parametrize("slave_reports_contact", [True, False])
def test_blocked_fingers_only_squeeze(monkeypatch, slave_reports_contact):
    report = ArmCoordinator.report

    def without_contact(coordinator, arm):
        whole = report(coordinator, arm)
        tool = whole.tool and whole.tool.model_copy(update={"holding": None})
        return whole.model_copy(update={"tool": tool})

    if not slave_reports_contact:
        monkeypatch.setattr(ArmCoordinator, "report", without_contact)
    rig, robot = arm_rig(ONE_ARM_WITH_FINGERS)
    robot.release()
    rig.simulator.motors["left"][-1].jammed = True
    assert robot.grip() is True
    robot.wait(0.5)
    tool = robot.status()["limbs"]["left"]["tool"]
    assert tool["goal"] - tool["grip"] == pytest.approx(0.08, abs=0.01)
