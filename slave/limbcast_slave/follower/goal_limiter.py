"""The last guard before the motors: no goal passes a joint's position limit or speed limit."""

from collections.abc import Sequence

JointLimits = tuple[float, float, float]
"""A joint's lower limit, upper limit and speed limit. A plain tuple unpacks fastest."""


def step_toward(
    goal: Sequence[float], target: Sequence[float], limits: Sequence[JointLimits], seconds: float
) -> tuple[list[float], bool]:
    """Move a limb's goal toward a target, as far as its limits allow.

    A joint whose goal is outside its limits, because it was found there, only moves inward. If a
    joint would be too fast, all joints slow down alike, so that the move keeps its direction.

    Args:
        goal: The joints' present goals (rad or m).
        target: Where they should be. All numbers must be finite.
        limits: Each joint's limits.
        seconds: For how long the joints may move at their full speed.

    Returns:
        The new goals, and whether the speed limits let them go all the way.
    """
    moves, seconds_needed = [], 0.0
    for index, (lower, upper, speed) in enumerate(limits):
        present, wanted = goal[index], target[index]
        if not lower <= wanted <= upper:
            wanted = min(max(wanted, min(lower, present)), max(upper, present))
        moves.append(wanted - present)
        seconds_needed = max(seconds_needed, abs(wanted - present) / speed)
    share = 1.0 if seconds_needed <= seconds else seconds / seconds_needed
    return [present + share * move for present, move in zip(goal, moves, strict=True)], share == 1
