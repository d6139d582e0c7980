"""What a client can do with a robot that has arms."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

from limbcast.channel import Result
from limbcast.session import SLAVE_PATIENCE, Session, number
from limbcast_shared.errors import BadInput, Fault, LimbcastError, Refused
from limbcast_shared.robot import Limb, RobotModel
from limbcast_shared.values import checked

Cost = Callable[[Sequence[float], Sequence[float]], float]

_POLL = 0.05
_LONGEST_LESSON = 120.0


class Arms(Session):
    """`limb` names the arm, and may be left out if there is only one."""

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
        cost: Cost | None = None,
        watch: Callable[[Result], object] | None = None,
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
            cost: Prices the way from the present joints to a solution's; the cheapest is taken.
            watch: Is shown the arm's part of `status` again and again while it moves.

        Returns the measured `joints` and `xyz`, their `miss` (m), the `branch` and the `seconds`.
        Raises `Refused`, with nothing moved, if any part of the way is impossible.
        """
        arm = self.describe_arm(limb)
        vectors = {"xyz": xyz, "rpy": rpy, "approach": approach, "joints": joints}
        scalars = {"roll": roll, "speed": speed, "tool_speed": tool_speed}
        goal: Result = {
            **{key: _numbers(key, value) for key, value in vectors.items() if value is not None},
            **{key: number(key, value) for key, value in scalars.items() if value is not None},
            "branch": branch,
            "linear": bool(linear),
        }
        if cost is not None:
            goal = self._cheapest(arm, goal, cost)
        return self._go(arm, goal, watch)

    def grip(self, amount: float = 1.0, *, limb: str | None = None) -> bool | None:
        """Close the fingers or the valve. Tells whether they hold something, or None if unknown."""
        holding: bool | None = self._act("grip", limb, grip=number("amount", amount))["holding"]
        return holding

    def release(self, *, limb: str | None = None) -> None:
        """Open the fingers or the valve."""
        self.grip(0, limb=limb)

    def calibrate(self, *, limb: str | None = None, together: bool = False) -> None:
        """Home a Katana against its stops, by default every one. It sweeps its whole range.

        Nothing is checked meanwhile, so home them `together` only if their sweeps cannot meet.
        """
        katanas = [arm for arm in self._model.limbs if arm.bus.driver == "katana"]
        arms = [self.describe_arm(limb)] if limb else katanas or self._model.limbs
        for group in [arms] if together else [[arm] for arm in arms]:
            for arm in group:
                self._await_arm(arm)
            with self._guarded():
                for reply in [self._channel.request("calibrate", limb=arm.name) for arm in group]:
                    self._finish(reply)

    def limp(self, *, limb: str | None = None) -> None:
        """Switch an arm's torque off, to guide it by hand. It may fall."""
        self._act("limp", limb)

    def freeze(self, *, limb: str | None = None) -> None:
        """Make a limp arm hold where it is."""
        self._act("freeze", limb)

    def teach(
        self,
        path: str | PathLike[str],
        *,
        seconds: float | None = None,
        at: Iterable[object] | None = None,
        limb: str | None = None,
    ) -> int:
        """Let the arm go limp, write where a hand guides it to a file, and freeze it again.

        Records the motion for `seconds`, or one position for each item that `at` yields.
        Ctrl-C ends it early and keeps what there is. Returns the number of positions.
        """
        from limbcast.lessons import Lesson, write_lesson

        arm, file = self.describe_arm(limb), Path(path)
        if (seconds is None) == (at is None):
            raise BadInput("give either seconds, or `at` for single positions")
        if seconds is not None and not 0.2 <= number("seconds", seconds) <= _LONGEST_LESSON:
            raise BadInput(f"a motion may last from 0.2 to {_LONGEST_LESSON:.0f} seconds")
        if file.is_dir() or not file.resolve().parent.is_dir():
            raise BadInput(f"cannot write {file}: name a file in a folder that exists")
        self._joints(arm)
        self.limp(limb=arm.name)
        started, times, rows = self._channel.now(), [], []
        try:
            for _ in self._ticks(started + (seconds or 0)) if at is None else at:
                rows.append(self._joints(arm))
                times.append(self._channel.now() - started)
        except KeyboardInterrupt:
            pass
        finally:
            timed = at is None and len(rows) > 1
            try:
                if rows:
                    write_lesson(file, arm, Lesson(rows, times if timed else None))
            finally:
                if not self.status()["fault"]:
                    self.freeze(limb=arm.name)
        return len(rows)

    def play(
        self, path: str | PathLike[str], *, speed: float = 1.0, limb: str | None = None
    ) -> Result:
        """Play back what `teach` wrote. All of it is checked first, as for `move`."""
        from limbcast.lessons import read_lesson

        arm = self.describe_arm(limb)
        lesson = read_lesson(Path(path), arm)
        return self._go(
            arm, {"path": lesson.rows, "times": lesson.times, "speed": number("speed", speed)}
        )

    def describe_arm(self, limb: str | None = None) -> Limb:
        """The arm's `joints` with their names and limits, its `tool` and its `zones`."""
        if limb is None and len(self._model.limbs) > 1:
            raise BadInput(f"name the limb (--limb): {', '.join(self._model.limb_names)}")
        return self._model.limbs[0] if limb is None else self._model.limb(limb)

    @cached_property
    def _model(self) -> RobotModel:
        model = checked(RobotModel, self._channel.request("describe"))
        if model.body is not None:
            raise BadInput(f"{model.name} walks, and has no arms")
        return model

    def _go(
        self, arm: Limb, goal: Result, watch: Callable[[Result], object] | None = None
    ) -> Result:
        return dict(self._see_through(arm, "move", {"goals": {arm.name: goal}}, watch)[arm.name])

    def _act(self, command: str, limb: str | None, **args: Any) -> Result:
        arm = self.describe_arm(limb)
        return self._see_through(arm, command, {"limb": arm.name, **args})

    def _see_through(
        self, arm: Limb, command: str, args: Result, watch: Callable[[Result], object] | None = None
    ) -> Result:
        self._await_arm(arm)
        with self._guarded():
            reply = self._channel.request(command, **args)
            while watch and not self._channel.request("job", job=reply["job"])["done"]:
                self._channel.sleep(_POLL)
                watch(self.status()["limbs"][arm.name])
            return self._finish(reply)

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        """Ctrl-C, or an error in the user's function, stops the arms."""
        try:
            yield
        except LimbcastError:
            raise
        except BaseException:
            self.stop()
            raise

    def _await_arm(self, arm: Limb) -> None:
        """Give its slave time to turn up. The command that follows names what is amiss."""
        deadline = self._channel.now() + SLAVE_PATIENCE
        while self._channel.now() < deadline:
            status = self.status()
            limb = status["limbs"][arm.name]
            busy = status["arms"][arm.name] == "homing"
            if status["fault"] or busy or limb["ready"] or limb["needs_homing"]:
                return
            self._channel.sleep(_POLL)

    def _joints(self, arm: Limb) -> list[float]:
        self._await_arm(arm)
        status = self.status()
        limb = status["limbs"][arm.name]
        if status["fault"] or not limb["ready"]:
            cause = status["fault"] or limb["fault"] or f"{arm.name} has no joint readings"
            raise (Refused if limb["needs_homing"] or status["state"] == "estop" else Fault)(cause)
        return list(limb["joints"])

    def _ticks(self, end: float) -> Iterable[None]:
        while self._channel.now() < end:
            yield
            self._channel.sleep(_POLL)

    def _cheapest(self, arm: Limb, goal: Result, cost: Cost) -> Result:
        """The user's function cannot travel to the master, so the choice is made here."""
        import numpy as np

        from limbcast_master.arms.paths import Goal, ends_for

        if "xyz" not in goal or goal["linear"]:
            raise BadInput("a cost chooses among the ways to reach xyz point to point")
        ends = ends_for(arm, np.array(self._joints(arm)), checked(Goal, goal), cost)
        return {"joints": ends[0].tolist(), "speed": goal["speed"]}


def _numbers(name: str, values: Sequence[float]) -> list[float]:
    if not isinstance(values, Iterable):
        raise BadInput(f"{name} must be a list of numbers, not {values!r}")
    return [number(name, value) for value in values]
