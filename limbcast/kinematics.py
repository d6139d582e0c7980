"""Forward and inverse kinematics (FK and IK) for users' programs, with no robot running.

For example:

    arm = limbcast.load("puma560").limbs["arm"]
    joints = arm.ik((0.5, 0.1, 0.4), rpy=(0, math.pi, 0))
    xyz, rpy = arm.fk(joints)

A limb can often reach one target in several configurations, which are called branches:

- "facing-above", "facing-below", "away-above" and "away-below". The first joint either faces the
  target or is turned away from it, and the elbow is above or below the line from shoulder to wrist.
- An arm with a spherical wrist adds "-noflip" or "-flip", for a positive or negative fifth joint.
- A limb whose IK has no closed form has the single branch "numeric".
"""

from dataclasses import dataclass
from os import PathLike
from typing import NamedTuple

from numpy.typing import ArrayLike

from limbcast_shared import transforms as tf
from limbcast_shared.files.robot.loader import load_robot
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.solver import IKSolver
from limbcast_shared.kinematics.target import Solution, typed_target
from limbcast_shared.model.robot import Limb
from limbcast_shared.validation import finite_numbers


class TipPose(NamedTuple):
    """Where a foot or a tool is.

    Attributes:
        xyz: Its position (m).
        rpy: Its roll, pitch and yaw (rad), about the fixed axes x, y and z, as in URDF.
    """

    xyz: tuple[float, ...]
    rpy: tuple[float, ...]


class LimbKinematics:
    """The kinematics of one leg or arm. `load` makes these.

    Joints are in radians, or in metres if they slide. Points and angles are in the global frame:
    x is forward, y left and z up, from the centre of a walker's chassis or the origin of a cell
    of arms. With `local=True` they are in the limb's base frame, which is its mount.

    Attributes:
        joint_names: The joints, from the mount outwards.
        joint_limits: The lower and the upper limit of each.
    """

    def __init__(self, limb: Limb) -> None:
        self.joint_names = tuple(joint.name for joint in limb.joints)
        self.joint_limits = tuple((joint.lower, joint.upper) for joint in limb.joints)
        self._home = limb.home or [0.0] * len(limb.joints)
        self._chain = Chain(limb)
        self._solver = IKSolver(self._chain)

    def fk(self, joints: ArrayLike, *, local: bool = False) -> TipPose:
        """Give the `xyz` and the `rpy` of the foot or tool. The joints may lie beyond their limits.

        Raises:
            BadInput: There is not one finite number for each joint.
        """
        positions = finite_numbers("joints", joints, len(self.joint_names))
        pose = self._chain.tip_pose(positions) if local else self._chain.global_tip_pose(positions)
        return TipPose(tuple(pose[:3, 3].tolist()), tf.to_rpy(pose))

    def ik(
        self,
        xyz: ArrayLike,
        rpy: ArrayLike | None = None,
        *,
        approach: ArrayLike | None = None,
        near: ArrayLike | None = None,
        branch: str | None = None,
        local: bool = False,
    ) -> tuple[float, ...]:
        """Give the joints, within their limits, that put the foot or tool on a target.

        Rounded numbers are welcome: a target that cannot be met exactly may be missed by 0.01 mm
        and 0.01°. Collisions are not checked.

        Args:
            xyz: The point (m).
            rpy: Roll, pitch and yaw (rad), if the whole orientation matters.
            approach: The direction in which the tool points, if only that matters.
            near: Of several solutions, the one that is quickest to reach from these joints is
                given. The default is an arm's home pose, or else zero.
            branch: Only this configuration is considered, such as "facing-above" (facing the
                target, with the elbow up). `ik_solutions` names the branch of each solution.
            local: Whether the target is in the limb's base frame.

        Raises:
            Unreachable: No joints reach the target. The message says why, and by how much.
            BadInput: An argument is wrong.
        """
        solutions = self.ik_solutions(
            xyz, rpy, approach=approach, near=near, branch=branch, local=local
        )
        return solutions[0].joints

    def ik_solutions(
        self,
        xyz: ArrayLike,
        rpy: ArrayLike | None = None,
        *,
        approach: ArrayLike | None = None,
        near: ArrayLike | None = None,
        branch: str | None = None,
        local: bool = False,
    ) -> list[Solution]:
        """Give every solution that `ik` chooses from, with the same arguments and errors.

        Returns:
            Each solution's `joints` and `branch`, the nearest first. Where the limb has no closed
            form, or the target leaves it redundant (with more joints than the target needs), these
            are a few out of many.
        """
        target = typed_target(
            finite_numbers("xyz", xyz, 3),
            None if rpy is None else finite_numbers("rpy", rpy, 3),
            None if approach is None else finite_numbers("approach", approach, 3),
        )
        if not local:
            target = target.transformed(self._chain.base_from_global)
        start = self._home if near is None else finite_numbers("near", near, len(self.joint_names))
        return self._solver.solve(target, start, branch=branch)


@dataclass(frozen=True)
class RobotKinematics:
    """A robot's limbs, to calculate with. `load` makes one.

    Attributes:
        name: The robot's name.
        limbs: Its legs and arms by their names, in the order of the robot file.
    """

    name: str
    limbs: dict[str, LimbKinematics]


def load(robot: str | PathLike[str]) -> RobotKinematics:
    """Read a robot for its `fk` and `ik`. Nothing is started, and nothing moves.

    Args:
        robot: A built-in name, or the path of a robot file.

    Raises:
        BadInput: There is no such robot, or its file is wrong.
    """
    model = load_robot(robot)
    return RobotKinematics(model.name, {limb.name: LimbKinematics(limb) for limb in model.limbs})
