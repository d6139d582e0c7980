"""A robot's planners, one for each role that its limbs have, driven as one.

Whatever concerns the whole robot, such as a stop, goes to every planner. So the supervisor never
needs to know whether the robot walks, has arms, or both.

The set also runs *sequences*, which walk to a place, play a recording or track a path by giving the
planners their own commands, one after another.
"""

from collections import ChainMap
from functools import partial
from pathlib import Path

from limbcast_master.locomotion.planner import WalkingPlanner
from limbcast_master.planning.interface import (
    FrameContent,
    Handler,
    Job,
    Planner,
    PlanningContext,
    Request,
    Result,
)
from limbcast_master.sequences.go_to_pose import go_to_pose
from limbcast_master.sequences.path_tracking import track_path
from limbcast_master.sequences.replay import play
from limbcast_master.sequences.runner import SequenceRunner
from limbcast_master.supervisor.whole_body.coordinator import WholeBodyCoordinator
from limbcast_master.supervisor.whole_body.fetching import FetchCommands
from limbcast_master.supervisor.whole_body.leg_lending import lift_leg, lower_leg
from limbcast_master.tasks.task_planner import TaskPlanner
from limbcast_shared import transforms as tf
from limbcast_shared.errors import BadInput, Fault, Refused
from limbcast_shared.model.robot import Role
from limbcast_shared.transforms import Array


class PlannerSet:
    """The planner of the legs and the planner of the arms, or whichever of them is needed.

    A method without a docstring is described in `Planner`, and here acts on all limbs.
    """

    def __init__(self, context: PlanningContext, gaits_folder: Path) -> None:
        self._context = context
        self._legs: WalkingPlanner | None = None
        self._arms: TaskPlanner | None = None
        self._whole_body: WholeBodyCoordinator | None = None
        self._planners: dict[Role, Planner] = {}
        if context.limbs_in_role(Role.LEG):
            self._legs = self._planners[Role.LEG] = WalkingPlanner(context, gaits_folder, self.stop)
            context.scene.global_from_world = lambda: tf.inverse(
                context.estimator.world_from_body(context.now)
            )
        self._update_arm_planner()
        self._sequences = sequences = SequenceRunner(context, self.handler, self.status)
        self._handlers = {
            "hold": Handler(self._hold),
            "upload": Handler(sequences.uploads.add_part),
            "go": Handler(partial(sequences.begin, go_to_pose)),
            "play": Handler(partial(sequences.begin, play)),
            "track_path": Handler(partial(sequences.begin, track_path)),
        }

        if self._legs:
            for name, sequence in {"lift_leg": lift_leg, "lower_leg": lower_leg}.items():
                with_planners = partial(sequence, self._legs, self.hand_over)
                self._handlers[name] = Handler(partial(sequences.begin, with_planners))
        if self._legs and self._arms:
            self._handlers |= FetchCommands(self._legs, self._arms, sequences, self.stop).handlers

    @property
    def engaged_limbs(self) -> set[str]:
        return {limb for planner in self._planners.values() for limb in planner.engaged_limbs}

    @property
    def unmonitored_limbs(self) -> set[str]:
        return {limb for planner in self._planners.values() for limb in planner.unmonitored_limbs}

    def handler(self, command: str) -> Handler:
        """Find the handler of a planner's command, or raise `BadInput` if no planner has one."""
        if command in self._handlers:
            return self._handlers[command]
        for planner in self._planners.values():
            if command in planner.handlers:
                return planner.handlers[command]
        roles = " and ".join(f"{role}s" for role in self._planners)
        name = self._context.robot.name
        raise BadInput(f"`{command}` is no command for {name}, which has only {roles}")

    def step(self) -> Fault | None:
        self._reclaim_lifted_legs()
        faults = []
        for planner in self._planners.values():
            faults.append(planner.step())
            if self._whole_body:  # The legs must know at once of a motion that an arm has begun.
                self._whole_body.update_mass_centre()
        if not any(faults):
            self._sequences.step()
        return next(filter(None, faults), None)

    def frame_contents(self) -> dict[str, FrameContent]:
        contents = (planner.frame_contents() for planner in self._planners.values())
        return {limb: content for by_limb in contents for limb, content in by_limb.items()}

    def body_postures(self) -> Array | None:
        """Give the body's posture at each planned step of the next frames, if legs carry it."""
        return self._legs.body_postures() if self._legs else None

    def stop(self, cause: Refused | None = None) -> Job:
        self._sequences.cancel(cause or Refused("overruled by `stop`"))
        return Job([planner.stop(cause) for planner in self._planners.values()])

    def halt(self) -> None:
        self._sequences.uploads.clear()  # The supervisor ends the sequences' jobs with its cause.
        for planner in self._planners.values():
            planner.halt()

    def disengage(self, *, limp: bool) -> None:
        self._sequences.uploads.clear()
        for planner in self._planners.values():
            planner.disengage(limp=limp)

    def resume(self, request: Request, *, latched: bool) -> Result:
        # The arms' planner comes first in `_planners`. Its `resume` only checks, while the legs'
        # may change which legs walk. So nothing has changed if an arm's fault makes this raise.
        self._reclaim_lifted_legs()
        results = [planner.resume(request, latched=latched) for planner in self._planners.values()]
        return dict(ChainMap(*results))

    def status(self) -> Result:
        """Give the keys of every planner. If there are legs, `state` is theirs."""
        statuses = (planner.status() for planner in self._planners.values())
        return {key: value for status in statuses for key, value in status.items()}

    def hand_over(self, leg: str, role: Role) -> None:
        """Pass a leg whose foot is raised to the planner of a role. It holds still where it is.

        Raises:
            Refused: Its present planner cannot do without it now.
        """
        assert self._legs is not None
        raised_joints = self._legs.resting_joints(leg) if role is Role.ARM else None
        self._planners[self._context.roles[leg]].release(leg)
        self._context.roles[leg] = role
        self._update_arm_planner()
        if raised_joints is None:
            self._legs.take_back(leg)
        elif self._arms is not None:
            self._arms.coordinator.arm(leg).hold(raised_joints, self._context.now)
        self._context.plan_changed()

    def _reclaim_lifted_legs(self) -> None:
        """Once a fault has dropped all plans, give lifted legs back, for `stand` to set down."""
        if self._legs and self._legs.selection.lifted and not self.engaged_limbs:
            for leg in self._legs.selection.lifted:
                self.hand_over(leg, Role.LEG)

    def _update_arm_planner(self) -> None:
        """Tell the arms' planner of a change of roles, or make it once a limb needs it."""
        if self._arms is not None:
            self._arms.coordinator.update_arms()
        elif self._context.limbs_in_role(Role.ARM):
            self._arms = TaskPlanner(self._context)
            self._planners = {Role.ARM: self._arms, **self._planners}  # First, for `resume`.
            if self._legs:
                self._whole_body = WholeBodyCoordinator(
                    self._context, self._legs, self._arms.coordinator
                )

    def _hold(self, request: Request) -> Result:
        """Renew the client's lease with every planner, and refuse only if it has none at all.

        If only one planner refuses, the result's key `lost` gives its cause, by its role.
        """
        refusals = {}
        for role, planner in self._planners.items():
            try:
                planner.handlers["hold"].run(request)
            except Refused as refusal:
                refusals[role] = refusal
        if len(refusals) == len(self._planners):
            raise list(refusals.values())[-1]
        lost = {
            role.value: {"reason": str(refusal), "details": refusal.details}
            for role, refusal in refusals.items()
        }
        return {"lost": lost} if lost else {}
