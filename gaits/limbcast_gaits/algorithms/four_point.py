"""The CM-Bot's first gait: straight walking through four points per foot.

After M. Rick and C. Pieloth, HTWK Leipzig, 2010.
"""

import numpy as np

from limbcast_gaits.cycle import Cycle
from limbcast_gaits.walker import Velocity, Walker, legs_of
from limbcast_shared.errors import Refused
from limbcast_shared.transforms import Array

# The published front points, from a leg's mount: (forward, outward, up). The back points
# mirror them.
_DOWN = (0.055052, 0.095353, -0.129104)
_UP = (0.086945, 0.150594, -0.052891)

_LONGEST_STROKE_SECONDS = 4.0  # Slower than this, the stroke shrinks instead.
_STROKE_PER_REACH = 0.3  # Half a stroke, on a robot that cannot reach the published points.


def four_point(walker: Walker, velocity: Velocity) -> Cycle:
    """Two tripods, half a cycle apart, each going front-down, back-down, back-up, front-up."""
    if velocity.vy or velocity.turn:
        raise Refused("four-point walks straight only: use tripod to turn or go sideways")
    points = _published(walker)
    if not walker.reaches(points).all():
        points = _own(walker)
    stroke = points[0, 0, 0] - points[1, 0, 0]
    seconds = min(stroke / abs(velocity.vx), _LONGEST_STROKE_SECONDS)
    middles = points[..., 0].mean(axis=0)
    points[..., 0] = middles + (points[..., 0] - middles) * velocity.vx * seconds / stroke
    front_down, back_down, back_up, front_up = points

    # Half a cycle in three moves: up, forward and down in the air, and one push on the ground.
    shares = (0.25, 0.5, 0.25)
    swing = (back_up, front_up, front_down)
    push = [front_down + (back_down - front_down) * done for done in np.cumsum(shares)]
    poses = []
    for swinging in walker.tripods:
        for share, in_air, on_ground in zip(shares, swing, push, strict=True):
            feet = on_ground.copy()
            feet[swinging] = in_air[swinging]
            poses.append((share * seconds, feet))
    return Cycle.through(poses)


def _published(walker: Walker) -> Array:
    """One leg's points serve all: mirrored to the other side, and shifted from mount to mount."""
    mounts = np.array([leg.chain.global_from_base[:3, 3] for leg in legs_of(walker)])
    sides = np.ones_like(mounts)
    sides[walker.right, 1] = -1
    back = np.array([-1, 1, 1])
    points: Array = mounts + np.array([_DOWN, back * _DOWN, back * _UP, _UP])[:, None] * sides
    return points


def _own(walker: Walker) -> Array:
    """The same figure around the robot's own stance."""
    reach = min(np.linalg.norm((leg.stance - leg.hip)[:2]) for leg in legs_of(walker))
    half, lift = _STROKE_PER_REACH * float(reach), walker.lift
    corners = [(half, 0, 0), (-half, 0, 0), (-half, 0, lift), (half, 0, lift)]
    return np.asarray(walker.stance + np.array(corners)[:, None])
