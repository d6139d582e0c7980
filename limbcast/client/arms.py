"""What a client can do with a robot that has arms."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

from limbcast.client.channel import Result
from limbcast.client.session import SLAVE_PATIENCE, Session, ended_by_stop, number, see_through
from limbcast_shared.errors import BadInput, Fault, Refused
from limbcast_shared.model.robot import Limb, RobotModel
from limbcast_shared.protocol.description import robot_from_description
from limbcast_shared.values import checked

POLL = 0.05


class Arms(Session):
    """`limb` names the arm, and may be left out if there is only one."""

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
    ) -> Result:
        """Move the tool to a global place, or the arm to `joints`, and return once it is there.

        Args:
            xyz: The place (m). Given alone, an arm of six joints keeps its orientation.
            rpy: The whole orientation (rad, about the fixed axes x, y, z).
            joints: Instead of a place.
            approach: Only the way that the tool points: (0, 0, -1) is down.
            roll: The last joint's angle, where it only turns the tool, as on the Katana.
            linear: Keep the tool on a straight line.
            speed: The share of the joints' speed to use, up to 1.
            tool_speed: A limit (m/s) along the line.
            branch: The configuration to end in. By default, the cheapest whose way is clear.
            cost: Prices the way from the present joints to a solution's.

        Returns the measured `joints` and `xyz`, their `miss` (m), the `branch` and the `seconds`.
        Raises `Refused`, with nothing moved, if any part of the way is impossible, and `Fault`
        if the arm does not get there.
        """
        arm = arm_of(self, limb)
        vectors = {"xyz": xyz, "rpy": rpy, "approach": approach}
        scalars = {"roll": roll, "speed": speed, "tool_speed": tool_speed}
        goal: Result = {
            **{key: numbers(key, value, 3) for key, value in vectors.items() if value is not None},
            **{key: number(key, value) for key, value in scalars.items() if value is not None},
            "joints": None if joints is None else numbers("joints", joints, len(arm.joints)),
            "branch": branch,
            "linear": bool(linear),
        }
        if cost is not None:  # A function cannot travel to the master, so it is applied here.
            from limbcast_master.manipulation.move_planning import Goal, by_cost

            goal = by_cost(arm, joints_of(self, arm), checked(Goal, goal), cost).model_dump()
        return reach(self, arm, goal)

    @ended_by_stop
    def grip(self, *, limb: str | None = None) -> bool | None:
        """Close the fingers or the valve. Tells whether they hold something, or None if unknown."""
        holding: bool | None = command(self, "grip", limb, grip=1.0)["holding"]
        return holding

    @ended_by_stop
    def release(self, *, limb: str | None = None) -> None:
        """Open the fingers or the valve."""
        command(self, "grip", limb, grip=0.0)

    @ended_by_stop
    def calibrate(self, *, limb: str | None = None) -> None:
        """Home a Katana against its stops, by default each in turn. It sweeps its whole range."""
        model = self._model
        for name in [limb] if limb else katanas(model) or model.limb_names:
            command(self, "calibrate", name)

    @ended_by_stop
    def limp(self, *, limb: str | None = None) -> None:
        """Switch an arm's torque off, to guide it by hand. It may fall."""
        command(self, "limp", limb)

    @ended_by_stop
    def freeze(self, *, limb: str | None = None) -> None:
        """Make a limp arm hold where it is."""
        command(self, "freeze", limb)

    @cached_property
    def _model(self) -> RobotModel:
        return with_arms(robot_from_description(self._channel.request("describe")))


# For limbcast's own clients: functions, so that users see only the class above.


def with_arms(model: RobotModel) -> RobotModel:
    if model.body is not None:
        raise BadInput(f"{model.name} walks, and has no arms")
    return model


def arm_in(model: RobotModel, limb: str | None) -> Limb:
    if len(with_arms(model).limbs) > 1 and limb is None:
        raise BadInput(f"name the limb (--limb): {', '.join(model.limb_names)}")
    return model.limbs[0] if limb is None else model.limb(limb)


def katanas(model: RobotModel) -> list[str]:
    return [arm.name for arm in model.limbs if arm.bus.driver == "katana"]


def model_of(robot: Arms) -> RobotModel:
    return robot._model


def arm_of(robot: Arms, limb: str | None) -> Limb:
    return arm_in(robot._model, limb)


def await_arms(robot: Arms, names: Sequence[str]) -> Result:
    """Give their slaves time to turn up, and then the status. The next command names a cause."""
    deadline = robot._channel.now() + SLAVE_PATIENCE
    while True:
        status = robot.status()
        limbs, doing = status["limbs"], status["arms"]
        # Another arm's slave that has just started may report a fault for a moment, too.
        needed = {*names, *(name for name, limb in limbs.items() if limb["fault"])}
        there = (
            limbs[n]["ready"] or limbs[n]["needs_homing"] or doing[n] == "homing" for n in needed
        )
        if status["fault"] or all(there) or robot._channel.now() >= deadline:
            return status
        robot._channel.sleep(POLL)


def joints_of(robot: Arms, arm: Limb) -> list[float]:
    """As measured."""
    status = await_arms(robot, [arm.name])
    limb = status["limbs"][arm.name]
    if status["fault"] or not limb["ready"]:
        cause = status["fault"] or limb["fault"] or f"{arm.name} has no joint readings"
        raise (Refused if limb["needs_homing"] or status["state"] == "estop" else Fault)(cause)
    return list(limb["joints"])


def command(robot: Arms, name: str, limb: str | None, **args: object) -> Result:
    """Run a command for one arm to its end."""
    limb = arm_of(robot, limb).name
    await_arms(robot, [limb])
    return see_through(robot, name, {"limb": limb, **args})


def reach(robot: Arms, arm: Limb, goal: Result) -> Result:
    """Make one move, given as the master's `Goal`."""
    await_arms(robot, [arm.name])
    return dict(see_through(robot, "move", {"goals": {arm.name: goal}})[arm.name])


def home_together(robot: Arms) -> None:
    """Home all Katanas at once. Nothing is checked, so their sweeps must not be able to meet."""
    await_arms(robot, names := katanas(robot._model))
    with robot._if_interrupted(robot.stop):
        for reply in [robot._command("calibrate", limb=name) for name in names]:
            robot._finish(reply)


def numbers(name: str, values: Iterable[float], count: int) -> list[float]:
    """A user's numbers as plain floats."""
    if not isinstance(values, Iterable) or len(parts := list(values)) != count:
        raise BadInput(f"{name} takes {count} numbers, not {values!r}")
    return [number(name, part) for part in parts]
