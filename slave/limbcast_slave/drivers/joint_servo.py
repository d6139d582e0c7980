"""Pairs each joint with its servo, and names the pair in messages."""

from typing import NamedTuple

from limbcast_shared.model.robot import Joint, Limb, Servo


class JointServo(NamedTuple):
    """A servo, with the joint that the robot file says it drives."""

    limb: Limb
    joint: Joint
    servo: Servo

    @property
    def label(self) -> str:
        """How messages name it, such as "left_front knee (servo 5)"."""
        return f"{self.limb.name} {self.joint.name} (servo {self.servo.id})"

    @property
    def is_tool(self) -> bool:
        """Whether it drives the limb's fingers or suction cup."""
        return self.limb.tool is not None and self.servo == self.limb.tool.servo


def joint_servos(*limbs: Limb) -> list[JointServo]:
    """List the servos of some limbs, each limb's from its base outwards."""
    return [
        JointServo(limb, joint, servo)
        for limb in limbs
        for joint, servo in zip(limb.joints, limb.servos, strict=True)
    ]
