"""The gripper task: each arm works through its steps of a plan, and none blocks another."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from limbcast_master.manipulation.arm import Arm
from limbcast_master.manipulation.arm_coordinator import ArmCoordinator
from limbcast_master.manipulation.gripper import holding, set_grip
from limbcast_master.planning.jobs import Result
from limbcast_master.planning.operations import Operation, until
from limbcast_master.tasks.assignment import Pick
from limbcast_master.tasks.progress import TaskProgress
from limbcast_master.tasks.schedule_builder import Step
from limbcast_master.tasks.scheduler import Plan, plan_task
from limbcast_shared.errors import LimbcastError, Refused


def rehearse(cell: ArmCoordinator, ledger: TaskProgress) -> Operation[Result]:
    """Only plan. An arm whose joints are not known is taken to be at home."""
    poses = {}
    for name, arm in cell.arms.items():
        try:
            poses[name] = cell.start_joints(arm)
        except LimbcastError:
            poses[name] = np.array(arm.limb.rest_joints)
    yield from _planned(cell, ledger, poses)
    return ledger.report()


def run_task(cell: ArmCoordinator, ledger: TaskProgress) -> Operation[Result]:
    """However it ends, every job gets a status, and the arms stop and keep their grip."""
    reason = None
    try:
        poses = {name: cell.start_joints(arm) for name, arm in cell.arms.items()}
        yield from cell.engage(poses)
        plan = yield from _planned(cell, ledger, poses)
        began = cell.now
        lanes = _Crew(cell, ledger, plan).lanes()
        try:
            while lanes := [lane for lane in lanes if next(lane, True) is None]:
                ledger.seconds = cell.now - began
                yield
        finally:
            for lane in lanes:
                lane.close()
            cell.brake()
        reason = "the task ended without it"
    except _LeftHolding as error:
        reason = str(error)
    except LimbcastError as error:
        reason = str(error)
        raise
    finally:
        ledger.close(reason)
    return ledger.report()


def _planned(
    cell: ArmCoordinator, ledger: TaskProgress, poses: Mapping[str, np.ndarray]
) -> Operation[Plan]:
    arms = cell.arms.values()
    if any(isinstance(job, Pick) for job in ledger.task.jobs):
        for arm in arms:
            if holding(cell, arm) or (arm.held and holding(cell, arm) is None):
                raise Refused(f"{arm.name} holds something: `release` it first")
            arm.held = None
    held = {arm.name: arm.held for arm in arms if arm.held}
    plan = yield from cell.run_in_worker(
        partial(plan_task, [a.limb for a in arms], poses, held, ledger.task)
    )
    ledger.take_up(plan)
    return plan


class _LeftHolding(Refused):
    """An arm holds what the rest of the plan takes to be gone."""


class _Crew:
    """After a miss or a drop, the arm goes on with its steps empty-handed: others count on it."""

    def __init__(self, cell: ArmCoordinator, ledger: TaskProgress, plan: Plan) -> None:
        self._cell, self._ledger, self._steps = cell, ledger, plan.steps
        self._at = dict.fromkeys(cell.arms, -1)
        self._under_way: set[int] = set()
        self._ended: set[int] = set()
        self._last = {step.job: number for number, step in enumerate(plan.steps)}

    def lanes(self) -> list[Operation[None]]:
        return [self._lane(arm) for arm in self._cell.arms.values()]

    def _lane(self, arm: Arm) -> Operation[None]:
        own = {n: step for n, step in enumerate(self._steps) if arm.name in step.limbs}
        if any(step.action == "grip" for step in own.values()):
            yield from set_grip(self._cell, arm, 0)
        for number, step in own.items():
            self._at[arm.name] = number
            if arm.name == step.limbs[0]:  # It leads a step that several arms take together.
                yield from until(partial(self._may_begin, number))
                yield from self._take(number, step)
                self._under_way.add(number)
                self._ended.add(number)
            yield from until(partial(self._ended.__contains__, number))

    def _may_begin(self, number: int) -> bool:
        step = self._steps[number]
        return self._ended.issuperset(step.needs) and all(self._at[n] == number for n in step.limbs)

    def _take(self, number: int, step: Step) -> Operation[None]:
        cell, ledger = self._cell, self._ledger
        arms = [cell.arms[name] for name in step.limbs]
        its_turn = partial(self._under_way.issuperset, step.after)
        if step.action != "make way":
            ledger.mark(step.job, "running")
        if step.action == "grip":
            yield from until(its_turn)
            yield from self._grip(arms[0], step)
        elif step.action == "release":
            yield from set_grip(cell, arms[0], 0)
            if step.lands is not None and ledger.is_open(step.job):
                ledger.objects[step.lands.name] = step.lands
        else:
            for arm in arms:
                if step.action == "carry" and not ledger.is_open(step.job):
                    yield from set_grip(cell, arm, 0)
            yield from cell.start_motions(step.motions, step.about, its_turn)
            self._under_way.add(number)
            yield from cell.wait_for_arrival(step.motions, partial(self._feel, arms, step))
        if number == self._last[step.job]:
            ledger.mark(step.job, "done")

    def _grip(self, arm: Arm, step: Step) -> Operation[None]:
        cell, ledger, tries = self._cell, self._ledger, self._ledger.task.retries + 1
        forth = step.motions[arm.name]
        back = replace(forth, joints=forth.joints[::-1])
        for left in reversed(range(tries if ledger.is_open(step.job) else 0)):
            ledger.count_grip(step.job)
            if (yield from set_grip(cell, arm, 1))["holding"] is not False:
                arm.held = step.takes
                return
            yield from set_grip(cell, arm, 0)
            for motion in (back, forth) if left else ():
                yield from cell.execute({arm.name: motion}, step.about)
        ledger.mark(step.job, "missed", f"{arm.name} took hold of nothing in {tries} tries")
        for other in cell.arms.values():
            offers = other.held and other.held.name == step.about and not other.held.swivels
            if offers and holding(cell, other) is not False:
                raise _LeftHolding(f"{other.name} still holds {step.about}")

    def _feel(self, arms: list[Arm], step: Step) -> None:
        for arm in arms:
            if arm.held and step.action != "move" and holding(self._cell, arm) is False:
                reason = f"{arm.name} lost its hold"
                self._ledger.mark(step.job, "dropped", reason)
                arm.held = None
                if step.action == "carry":
                    raise _LeftHolding(reason)
