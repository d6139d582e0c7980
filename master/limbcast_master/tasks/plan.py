"""A task's plan: the steps that the arms take, and what each step waits for.

`schedule_builder.py` makes the steps, and `executor.py` takes them. Each arm takes its own steps in
order. A step here is a whole motion, grip or release, and not the master's time step of 20 ms.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum

from limbcast_master.manipulation.move_planning import Motion
from limbcast_master.tasks.grasp_poses import Grasp
from limbcast_shared.collision.swept_volume import HeldObject
from limbcast_shared.model.scene import SceneObject
from limbcast_shared.transforms import Array


class Action(StrEnum):
    """What a step does. A task's report shows these values."""

    REACH = "reach"
    """Go to an object, or close to where another arm will offer it."""
    APPROACH = "approach"
    """Go the last, straight stretch to an object that another arm offers."""
    GRIP = "grip"
    DELIVER = "deliver"
    """Move a held object with one arm: to its destination, to a hand-over, or just upward."""
    CARRY = "carry"
    """Move an object with two arms."""
    RELEASE = "release"
    WITHDRAW = "withdraw"
    """Draw the tool straight back from an object that it has released."""
    MAKE_WAY = "make way"
    """Park an idle arm outside the path of another."""
    BACK_OFF = "back off"
    """Draw an empty tool back from an object at which an earlier plan has left it."""
    MOVE = "move"
    """Make a move that is a job of its own."""

    @property
    def serves_job(self) -> bool:
        """Whether it is a part of its step's job, and does not merely clear the way."""
        return self not in (Action.MAKE_WAY, Action.BACK_OFF)


@dataclass(eq=False)
class Step:
    """One motion, grip or release.

    Attributes:
        job: The index of the task's job that it serves.
        limbs: The names of the arms that take it together. The executor runs it from the first.
        motions: Each arm's motion, by its name. For a grip, this is the straight approach, which is
            repeated after a miss.
        target_object: The name of the object that the tools may touch.
        after_end_of: Steps of other arms that must have ended first.
        after_start_of: Steps whose paths it crosses, which must be under way first. A grip or a
            release counts as under way only once it has ended.
        grasp: How a grip holds its object.
        held: What the tool holds after a grip.
        placed: Where the object lies after a release.
        bounds: For each of its arms, the lowest and the highest corner of an axis-aligned box
            around all that the arm and its load pass through.
        start: When the step is estimated to start, in seconds from the start of the plan.
        end: When it is estimated to end.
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
    bounds: Sequence[tuple[Array, Array]] = ()
    start: float = 0.0
    end: float = 0.0


@dataclass(frozen=True)
class TaskPlan:
    """The outcome of planning a task.

    Attributes:
        steps: The steps of all arms. Each waits only for steps before it in this list.
        refusals: For each job that no arm can do, the reason, by the job's index.
    """

    steps: list[Step]
    refusals: dict[int, str]
