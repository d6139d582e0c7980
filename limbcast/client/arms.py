"""The part of `Robot` that moves one arm and works its tool.

The functions at the end are for limbcast's own programs. They are not methods, so that users see
only the public API on a `Robot`.
"""

import math
from collections.abc import Callable, Sequence
from typing import cast

from limbcast.client.channel import Result
from limbcast.client.robot_base import RobotBase, await_limbs, ended_by_stop, model_of, session_of
from limbcast_shared.errors import BadInput, Fault, Refused
from limbcast_shared.model.robot import Limb, RobotModel
from limbcast_shared.protocol.results import MoveResult
from limbcast_shared.validation import finite_number, finite_numbers


class ArmMethods(RobotBase):
    """Moving an arm and its tool. These raise `BadInput` on a robot without arms."""

    @ended_by_stop
    def move(
        self,
        xyz: Sequence[float] | None = None,
        rpy: Sequence[float] | None = None,
        *,
        joints: Sequence[float] | None = None,
        approach: Sequence[float] | None = None,
        roll: float | None = None,
        linear: bool = False,
        speed: float = 1.0,
        tool_speed: float | None = None,
        branch: str | None = None,
        cost: Callable[[Sequence[float], Sequence[float]], float] | None = None,
        limb: str | None = None,
    ) -> MoveResult:
        """Move an arm's tool to a position, or its joints to `joints`, and return once it is there.

        Args:
            xyz: The tool's position in the global coordinate frame (m). If it is given alone, an
                arm of six joints keeps its orientation.
            rpy: The tool's whole orientation, about the fixed axes x, y and z (rad).
            joints: The joint positions to move to, instead of `xyz` (rad, or m if one slides).
            approach: Only the direction in which the tool points: (0, 0, -1) is down.
            roll: The last joint's angle, if that only turns the tool, as on a Katana arm (rad).
            linear: Keep the tool on a straight line.
            speed: The share of the joints' speed to use, up to 1.
            tool_speed: A limit on the tool's speed along that line (m/s).
            branch: The IK configuration to end in, such as "facing-above" (facing the target, with
                the elbow up). By default, it is the one of least cost whose path is clear.
            cost: A function that ranks the IK solutions, lowest first. It gets the present joints
                and a solution's joints. By default, the cost is the travel time.
            limb: The name of the arm, or of a lifted leg. It may be left out if there is only one
                arm.

        Returns:
            Where the arm was measured at the end. `help(limbcast.MoveResult)` lists the keys.

        Raises:
            BadInput: An argument is out of range, or two of them do not go together.
            Unreachable: No joint positions within the limits reach the goal. Nothing moved.
            Refused: Some part of the path is blocked, or the arm is busy. Nothing moved.
            Fault: The arm did not get there.
        """
        arm = arm_of(self, limb)
        goal: Result = {"branch": branch, "linear": bool(linear)}
        for name, vector in {"xyz": xyz, "rpy": rpy, "approach": approach}.items():
            goal[name] = None if vector is None else finite_numbers(name, vector, 3)
        for name, scalar in {"roll": roll, "speed": speed, "tool_speed": tool_speed}.items():
            if scalar is not None:
                goal[name] = finite_number(name, scalar)
        if joints is not None:
            goal["joints"] = finite_numbers("joints", joints, len(arm.joints))
        # A function cannot be sent to the master. So fetch the solutions, rank them here, and let
        # the master take the first whose path is clear.
        if cost is not None:
            solved = run_arm_command(self, "solve", arm.name, goal=goal)
            start = solved["start"]
            choices = sorted(
                solved["solutions"], key=lambda q: (cost(start, q), math.dist(start, q))
            )
            goal = {"choices": choices, "speed": goal.get("speed", 1.0)}
        return move_to_goal(self, arm, goal)

    @ended_by_stop
    def grip(self, *, limb: str | None = None) -> bool | None:
        """Close an arm's fingers, or switch its suction on.

        Args:
            limb: The arm's name. It may be left out if there is only one arm.

        Returns:
            Whether the tool holds something, or None if it cannot tell.

        Raises:
            Refused: The arm is busy.
            Fault: The tool did not move.
        """
        holding: bool | None = run_arm_command(self, "grip", limb, grip=1.0)["holding"]
        return holding

    @ended_by_stop
    def release(self, *, limb: str | None = None) -> None:
        """Open an arm's fingers, or switch its suction off.

        Args:
            limb: The arm's name. It may be left out if there is only one arm.

        Raises:
            Refused: The arm is busy.
            Fault: The tool did not open.
        """
        run_arm_command(self, "grip", limb, grip=0.0)

    @ended_by_stop
    def calibrate(self, *, limb: str | None = None, force: bool = False) -> None:
        """Home an arm against its mechanical stops, as a Katana arm needs after power-up.

        The arm sweeps its whole range, so keep that clear.

        Args:
            limb: The arm's name. By default, each arm that can be homed is, one after another.
            force: Home even if an item of the scene, or another arm, is within its reach.

        Raises:
            Refused: The arm is busy, has something within reach, or needs no homing.
            Fault: Homing failed.
        """
        model = self._model.require_arms()
        # If no arm can be homed, the master is asked anyway, so that it says why.
        names = [limb] if limb else arms_to_home(model) or [model.arms[0].name]
        for name in names:
            run_arm_command(self, "calibrate", name, **({"force": True} if force else {}))

    @ended_by_stop
    def limp(self, *, limb: str | None = None) -> None:
        """Switch an arm's torque off, to guide it by hand. It may fall.

        Args:
            limb: The arm's name. It may be left out if there is only one arm.

        Raises:
            Refused: The arm is busy.
        """
        run_arm_command(self, "limp", limb)

    @ended_by_stop
    def freeze(self, *, limb: str | None = None) -> None:
        """Switch a limp arm's torque on again, so that it holds where it is.

        Args:
            limb: The arm's name. It may be left out if there is only one arm.

        Raises:
            Refused: The arm is busy.
            Fault: The torque did not come on.
        """
        run_arm_command(self, "freeze", limb)

    @ended_by_stop
    def mirror(self, leader: str, follower: str, *, seconds: float | None = None) -> None:
        """Let one arm go limp, to be guided by hand, and have another copy its joints and its grip.

        Hold the leader first, or it may fall. It stays limp afterwards. The follower keeps its own
        limits, closes the first gap slowly, and waits in front of whatever it would hit.

        Args:
            leader: The name of the arm that is guided.
            follower: The name of the arm that copies it.
            seconds: When to return. By default, it goes on until Ctrl-C or a `stop`.

        Raises:
            BadInput: The two arms do not have the same kinds of joints.
            Refused: One of the arms is busy, or a `stop` has ended it.
            Fault: The leader has gone silent, or the follower is blocked. The follower has braked.
        """
        names = {"leader": arm_of(self, leader).name, "follower": arm_of(self, follower).name}
        duration = None if seconds is None else finite_number("seconds", seconds)
        await_limbs(self, list(names.values()))
        session_of(self).run_motion("mirror", **names, seconds=duration)


def select_arm(model: RobotModel, limb: str | None) -> Limb:
    """Give the arm that is named `limb`, or the only arm if `limb` is None.

    Raises:
        BadInput: There is no such arm, or there are several and none is named.
    """
    arms = {arm.name: arm for arm in model.require_arms().arms}
    if limb is None and len(arms) > 1:
        raise BadInput(f"name the limb (--limb): {', '.join(arms)}")
    name = model.arms[0].name if limb is None else model.limb(limb).name
    if name not in arms:
        raise BadInput(f"{name} is a leg: name an arm ({', '.join(arms)})", limb=name)
    return arms[name]


def arm_of(robot: RobotBase, limb: str | None) -> Limb:
    """Like `select_arm`, for a running robot. A leg that is lifted counts as an arm."""
    model = model_of(robot)
    if limb is None or (named := model.limb(limb)) in model.arms:
        return select_arm(model, limb)
    if named.name not in robot.status().get("arms", {}):
        cause = f"{named.name} is a leg: to move it like an arm, run `lift-leg {named.name}` first"
        raise BadInput(cause, limb=named.name)
    return named


def arms_to_home(model: RobotModel) -> list[str]:
    """Give the names of the arms that do not know their position until they have been homed."""
    from limbcast_shared.devices.registry import family_of  # Most clients never need it.

    return [arm.name for arm in model.arms if family_of(arm).needs_homing]


def measured_joints(robot: RobotBase, arm: Limb) -> list[float]:
    """Give an arm's measured joint positions (rad or m), once its slave has joined.

    Raises:
        Refused: The arm has to be homed first, or the emergency stop is latched.
        Fault: The arm has no readings, or a fault is latched.
    """
    status = await_limbs(robot, [arm.name])
    limb = status["limbs"][arm.name]
    if not status["fault"] and limb["ready"] and limb["joints"] is not None:
        return limb["joints"]
    error_class = Refused if limb["needs_homing"] or status["state"] == "estop" else Fault
    if status["fault"]:
        raise error_class(status["fault"], **status.get("fault_details", {}))
    raise error_class(limb["fault"] or f"{arm.name} has no joint readings", limb=arm.name)


def run_arm_command(robot: RobotBase, command: str, limb: str | None, **args: object) -> Result:
    """Send a command for one arm, once its slave has joined, and wait for the result."""
    name = arm_of(robot, limb).name
    await_limbs(robot, [name])
    return session_of(robot).run_motion(command, limb=name, **args)


def move_to_goal(robot: RobotBase, arm: Limb, goal: Result) -> MoveResult:
    """Make one move, given as the fields of a `Goal`, and wait for its end."""
    await_limbs(robot, [arm.name])
    return cast(MoveResult, session_of(robot).run_motion("move", goals={arm.name: goal})[arm.name])


def home_together(robot: RobotBase) -> None:
    """Home all arms that need it at once. Nothing checks that their sweeps do not overlap."""
    session, names = session_of(robot), arms_to_home(model_of(robot))
    await_limbs(robot, names)
    with session.braking_if_interrupted(session.stop):
        replies = [session.start_motion("calibrate", limb=name) for name in names]
        for reply in replies:
            session.await_job(reply)
