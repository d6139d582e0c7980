"""The sequence `go`: walk to a place, and face a direction there.

The robot walks there in a straight line, keeping its heading, and then turns on the spot. It steers
by its odometry, with the same command `drive` that a client would send, so any gait serves:

1. Drive at a velocity that is proportional to what is left of the way, up to the speed limit.
2. Stop when the braking will cover the rest.
3. Measure at rest. If the robot is not there, begin again at step 1.
"""

import math
import secrets
from dataclasses import replace
from typing import Annotated

from pydantic import Field

from limbcast_gaits.walker import Velocity, scaled
from limbcast_master.locomotion.executor import WalkingState
from limbcast_master.planning.interface import Result
from limbcast_master.planning.operations import Operation, until
from limbcast_master.sequences.runner import SequenceRun
from limbcast_shared.errors import BadInput, Refused
from limbcast_shared.model.planar_pose import PlanarPose, move_between, pose_after
from limbcast_shared.validation import Value

POSITION_TOLERANCE = 0.01
"""The robot has arrived if its odometry is this close (m) to the place."""
HEADING_TOLERANCE = math.radians(1)
"""It must also face this close (rad) to the direction."""
TURN_RADIUS = 0.25
"""About how far (m) a hobby walker's feet are from its centre. It converts a turn to a distance."""
APPROACH_TIME = 1.0
"""The velocity is what would cover the rest of the way in this time (s), if the limit allows."""
BRAKING_TIME = 0.42
"""After a stop, the robot covers as much as it would have in this time (s). It was measured in
simulation, and includes the time that frames and readings take."""
SLOWEST_SPEED = 0.012
"""The feet never move the body more slowly than this (m/s), so that an approach comes to an end."""
TURN_DISTANCE = 0.04
"""The robot begins to turn once it is this close (m) to the place."""
STEERING_PERIOD = 0.25
"""The velocity changes at most once in this time (s)."""
STEERING_DEADBAND = 0.05
"""It changes only by more than this share of itself, since each change needs a new plan."""
PATIENCE = 15.0
"""The robot gives up if it has come no closer for this long (s). A slow gait's cycle is shorter."""
MAX_APPROACHES = 5
"""It also gives up if it has missed the place this many times."""


class _GoArguments(Value):
    """Where to go (m and rad), as seen from where the robot is, and how fast at most (m/s)."""

    x: Annotated[float, Field(ge=-1000, le=1000)] = 0
    y: Annotated[float, Field(ge=-1000, le=1000)] = 0
    heading: Annotated[float, Field(ge=-10 * math.tau, le=10 * math.tau)] = 0
    speed: Annotated[float, Field(ge=SLOWEST_SPEED, le=10)] = 0.1


def go_to_pose(sequence: SequenceRun) -> Operation[Result]:
    """Walk to the pose of a `go` command, and give the `odometry` at the end.

    Raises:
        BadInput: The robot has no legs.
        Refused: It is not standing, was stopped, or cannot get there.
    """
    request, context = sequence.request, sequence.context
    if not context.robot.legs:
        raise BadInput(f"`go` is no command for {context.robot.name}, which has only arms")
    arguments = request.parse(_GoArguments)
    # The walk's lease is held under a name of its own. So every other `drive` or `go` is refused
    # meanwhile, even if the same client sends it.
    sequence = replace(sequence, request=replace(request, client=f"go-{secrets.token_hex(6)}"))
    yield from _stop(sequence)  # This is refused unless the robot is on its feet, and free.
    start = context.estimator.pose
    goal = pose_after(start, PlanarPose(arguments.x, arguments.y, arguments.heading))
    approaches = 0
    while not _has_arrived(miss := move_between(context.estimator.pose, goal)):
        if approaches == MAX_APPROACHES:
            raise Refused(f"the robot keeps missing the place, {_describe(miss)}: try another gait")
        approaches += 1
        yield from _approach(sequence, goal, arguments.speed)
    return {"odometry": list(context.estimator.pose)}


def _approach(sequence: SequenceRun, goal: PlanarPose, speed: float) -> Operation[None]:
    """Walk towards the goal, and come to rest at about that pose."""
    context = sequence.context
    travel_heading, is_turning = context.estimator.pose.heading, False
    asked: Velocity | None = None
    made, steered_at = Velocity(), -math.inf
    least_left, progressed_at = math.inf, context.now
    while True:
        left = move_between(context.estimator.pose, goal)
        if _foot_distance(*left) < least_left - POSITION_TOLERANCE:
            least_left, progressed_at = _foot_distance(*left), context.now
        elif context.now - progressed_at > PATIENCE:
            yield from _stop(sequence)
            raise Refused(f"the robot gets no closer, {_describe(left)}: is something in its way?")
        is_turning = is_turning or math.hypot(left.x, left.y) < TURN_DISTANCE
        if not is_turning:
            left = left._replace(heading=travel_heading - context.estimator.pose.heading)
        elif asked and _foot_distance(*left) < _foot_distance(*made) * BRAKING_TIME:
            break
        wanted = _velocity_towards(left, speed)
        if context.now - steered_at >= STEERING_PERIOD and _differs(wanted, asked):
            # With `continues`, the walk does not begin again if something else has stopped it.
            reply = yield from sequence.run(
                "drive", hold=True, continues=asked is not None, **wanted._asdict()
            )
            asked, made, steered_at = wanted, Velocity(*reply["velocity"]), context.now
        else:
            yield from sequence.run("hold")
    yield from _stop(sequence)


def _stop(sequence: SequenceRun) -> Operation[None]:
    """End our walk, if there is one, and wait until the robot is at rest."""
    yield from sequence.run("drive")
    yield from until(lambda: sequence.status()["state"] != WalkingState.STOPPING)


def _velocity_towards(left: PlanarPose, speed: float) -> Velocity:
    """Give the velocity that covers what is left of the way, slowing down near its end."""
    distance = _foot_distance(*left)
    foot_speed = min(max(distance / APPROACH_TIME, SLOWEST_SPEED), speed)
    return scaled(Velocity(*left), foot_speed / max(distance, 1e-9))


def _differs(wanted: Velocity, asked: Velocity | None) -> bool:
    if asked is None:
        return True
    change = _foot_distance(*(new - old for new, old in zip(wanted, asked, strict=True)))
    return change > STEERING_DEADBAND * _foot_distance(*asked)


def _foot_distance(x: float, y: float, turn: float) -> float:
    """Give about how far (m) a shift and a turn move the feet. It serves for velocities too."""
    return math.hypot(x, y, turn * TURN_RADIUS)


def _has_arrived(miss: PlanarPose) -> bool:
    return math.hypot(miss.x, miss.y) < POSITION_TOLERANCE and abs(miss.heading) < HEADING_TOLERANCE


def _describe(miss: PlanarPose) -> str:
    distance, angle = math.hypot(miss.x, miss.y) * 1000, abs(math.degrees(miss.heading))
    return f"and is {distance:.0f} mm and {angle:.0f}° away"
