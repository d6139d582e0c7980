"""Checks moves against what users have put into the scene since those moves were planned.

A move is planned for the scene of one moment. So whenever the scene is edited, and when the move is
given its start, the rest of it is checked against the newer items. Tracking and tasks need no such
guard: the one looks ahead at the present scene, and the other plans anew after each edit.
"""

from collections.abc import Iterable
from dataclasses import dataclass

from limbcast_master.manipulation.arm import Arm
from limbcast_master.planning.interface import Job, PlanningContext
from limbcast_master.planning.trajectory import Trajectory, step_at
from limbcast_shared.collision.obstacle_and_self_checks import find_obstacle_collision
from limbcast_shared.collision.swept_volume import SweptVolume
from limbcast_shared.errors import Refused


@dataclass
class _Move:
    """One arm's part in a move that has not ended.

    Attributes:
        arm: The arm.
        job: The job of the move.
        planned_revision: The scene's revision when the move was asked for.
        checked: The trajectory that was last checked, and the scene's revision at that time.
    """

    arm: Arm
    job: Job
    planned_revision: int
    checked: tuple[Trajectory, int] | None = None


class SceneGuard:
    """Tells when an edit of the scene has blocked an arm's way."""

    def __init__(self, context: PlanningContext) -> None:
        self._context = context
        self._moves: list[_Move] = []

    def watch(self, arms: Iterable[Arm], job: Job) -> None:
        """Guard a move that is being planned for the scene as it is now, until its job ends."""
        self._moves += [_Move(arm, job, self._context.scene.revision) for arm in arms]

    def reason_to_stop(self) -> Refused | None:
        """Give the reason why the arms must stop, if there is one. Call this at each step."""
        scene, now = self._context.scene, self._context.now
        self._moves = [move for move in self._moves if not move.job.done]
        for move in self._moves:
            arm, trajectory = move.arm, move.arm.trajectory
            is_checked = move.checked == (trajectory, scene.revision)
            if trajectory is None or arm.is_at_rest(now) or is_checked:
                continue
            move.checked, load = (trajectory, scene.revision), [arm.held.name] if arm.held else []
            if boxes := scene.boxes(ignoring=load, edited_after=move.planned_revision):
                ahead = trajectory.window(step_at(now), trajectory.end - step_at(now) + 1)
                volume = SweptVolume(arm.limb, ahead, arm.held)
                if collision := find_obstacle_collision(volume, boxes, is_landing=True):
                    return collision.refusal("stopped, since the scene has changed")
        return None
