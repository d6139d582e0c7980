"""A task as it reaches the master: a scene, and the jobs to do in it."""

from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from limbcast_master.manipulation.move_planning import Goal
from limbcast_shared.errors import BadInput, pick_name
from limbcast_shared.model.robot import MAX_LIMBS, RobotModel
from limbcast_shared.model.scene import MAX_SCENE_ITEMS, Place, Scene
from limbcast_shared.values import Name, Value

MAX_JOBS = 256
Status = Literal["waiting", "running", "done", "unreachable", "missed", "dropped", "aborted"]


class Pick(Value):
    """Take an object `into` any of some bins, or `to` a place; with neither, lift and keep it."""

    pick: Name
    into: Annotated[tuple[Name, ...], Field(max_length=MAX_SCENE_ITEMS)] = ()
    to: Place | None = None
    limb: Name | None = None
    hand_to: Name | None = None
    carry: tuple[Name, Name] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.into and self.to:
            raise ValueError("give a bin or a place to put it, not both")
        if self.carry and (self.limb or self.hand_to or self.to is None):
            raise ValueError("a carry takes two arms and a place to put it, and no other arm")
        first, second = self.carry or (self.limb, self.hand_to)
        if first and second and first.casefold() == second.casefold():
            raise ValueError(f"{first} is named twice: name two different arms")
        return self

    @property
    def title(self) -> str:
        return self.pick


class Move(Value):
    """The arms start and finish together, after all jobs before and before all jobs after."""

    move: Annotated[dict[Name, Goal], Field(min_length=1, max_length=MAX_LIMBS)]

    @property
    def title(self) -> str:
        return "move"


class Assignment(Value):
    scene: Scene = Scene()
    jobs: Annotated[tuple[Pick | Move, ...], Field(min_length=1, max_length=MAX_JOBS)]
    retries: Annotated[int, Field(ge=0, le=10)] = 2

    def for_robot(self, robot: RobotModel) -> Self:
        """With every name checked, and spelt as its owner spells it."""
        jobs = tuple(self._resolved(job, robot) for job in self.jobs)
        picked = [job.pick for job in jobs if isinstance(job, Pick)]
        if twice := next((name for name in picked if picked.count(name) > 1), None):
            raise BadInput(f"two jobs pick {twice}: give each object one job")
        return self.model_copy(update={"jobs": jobs})

    def _resolved(self, job: Pick | Move, robot: RobotModel) -> Pick | Move:
        if isinstance(job, Move):
            return Move(move=by_limb(robot, job.move))
        bins = [each.name for each in self.scene.bins]
        return Pick(
            pick=pick_name("object", job.pick, [thing.name for thing in self.scene.objects]),
            into=tuple(pick_name("bin", name, bins) for name in job.into),
            to=job.to,
            limb=job.limb and robot.limb(job.limb).name,
            hand_to=job.hand_to and robot.limb(job.hand_to).name,
            carry=job.carry and (robot.limb(job.carry[0]).name, robot.limb(job.carry[1]).name),
        )


def by_limb(robot: RobotModel, given: Mapping[str, Goal]) -> dict[str, Goal]:
    goals = {robot.limb(name).name: goal for name, goal in given.items()}
    if len(goals) < len(given):
        raise BadInput("an arm is named twice")
    return goals
