"""A task's plan: the steps that the arms take, and what each step waits for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum

from limbcast_master.manipulation.move_planning import Motion
from limbcast_master.tasks.grasp_poses import Grasp
from limbcast_shared.collision.swept_volume import HeldObject
from limbcast_shared.model.scene import SceneObject


class Action(StrEnum):
    """What a step does. A task's report shows these values."""

    REACH = "reach"
    """Go to an object, or close to where another arm will offer it."""
    APPROACH = "approach"
    """Go the last, straight stretch to an object that another arm offers."""
    GRIP = "grip"
    DELIVER = "deliver"
    CARRY = "carry"
    """Move an object with two arms."""
    RELEASE = "release"
    WITHDRAW = "withdraw"
    MAKE_WAY = "make way"
    MOVE = "move"
    """Make a move that is a job of its own."""


@dataclass(eq=False)
class Step:
    """One motion, grip or release.

    Attributes:
        job: The index of the task's job that it serves.
        limbs: The arms that take it together. The first one leads.
        motions: Each arm's motion. A grip has its approach here, along which it is tried again.
        target_object: The name of the object that the tools may touch.
        after_end_of: Steps of other arms that must have ended first.
        after_start_of: Steps whose paths it crosses, which must be under way first. A grip or a
            release counts as under way only once it has ended.
        grasp: How a grip holds its object.
        held: What the tool holds after a grip.
        placed: Where the object lies after a release.
        start: The estimated time (s) from the start of the task.
        end: The same for the step's end.
    """

    job: int
    action: Action
    limbs: tuple[str, ...]
    motions: Mapping[str, Motion] = field(default_factory=dict)
    target_object: str | None = None
    after_end_of: Sequence["Step"] = ()
    after_start_of: list["Step"] = field(default_factory=list)
    grasp: Grasp | None = None
    held: HeldObject | None = None
    placed: SceneObject | None = None
    start: float = 0.0
    end: float = 0.0


@dataclass(frozen=True)
class TaskPlan:
    """The steps for a task, and for each job that no arm can do, the reason by the job's index."""

    steps: list[Step]
    refusals: dict[int, str]
