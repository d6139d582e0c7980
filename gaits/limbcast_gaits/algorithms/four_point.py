"""The CM-Bot's first gait, which walks straight by taking each foot through four points.

Seen from the side, each foot goes round this figure. The lower edge is its *stroke*, in which it
pushes the body along. The other three are its *swing*, through the air.

    back-up   ──►  front-up
       ▲              ▼
    back-down ◄──  front-down

The legs form two tripods, of every other leg around the body. One swings while the other pushes.

After M. Rick and C. Pieloth, HTWK Leipzig, 2010, who built the CM-Bot hexapod.
"""

import numpy as np

from limbcast_gaits.cycle import Cycle
from limbcast_gaits.walker import Velocity, Walker, legs_of
from limbcast_shared.errors import Refused
from limbcast_shared.transforms import Array

# The published front points, in metres from a leg's mount: (forward, outward, up). The back
# points mirror them.
_FRONT_DOWN = (0.055052, 0.095353, -0.129104)
_FRONT_UP = (0.086945, 0.150594, -0.052891)

# To walk more slowly than a stroke of this duration allows, the stroke is made shorter.
_LONGEST_STROKE_SECONDS = 4.0
# For a robot that cannot reach the published points: half the length of a stroke, as a share of the
# distance from hip to foot, seen from above.
_HALF_STROKE_PER_REACH = 0.3
_MOVE_SHARES = (0.25, 0.5, 0.25)  # How a swing's time is split: up, forward and down.


def four_point(walker: Walker, velocity: Velocity) -> Cycle:
    """Walk on two tripods, whose feet go front-down, back-down, back-up and front-up in turn.

    Raises:
        Refused: The velocity is not straight forward or back.
    """
    if velocity.vy or velocity.turn:
        raise Refused("four-point walks straight only: use tripod to turn or go sideways")
    points = _published_points(walker)
    if not walker.reaches(points).all():
        points = _points_around_stance(walker)
    stroke = points[0, 0, 0] - points[1, 0, 0]  # Its length (m), from front-down to back-down.
    seconds = min(stroke / abs(velocity.vx), _LONGEST_STROKE_SECONDS)
    # Scale the figure along x to the distance that is covered. Going backward mirrors it.
    middles = points[..., 0].mean(axis=0)
    points[..., 0] = middles + (points[..., 0] - middles) * velocity.vx * seconds / stroke
    front_down, back_down, back_up, front_up = points

    # While one tripod makes the three moves of its swing, the other makes one push.
    swing = (back_up, front_up, front_down)
    push = [front_down + (back_down - front_down) * done for done in np.cumsum(_MOVE_SHARES)]
    poses = []
    for swinging in walker.tripods:
        for share, in_air, on_ground in zip(_MOVE_SHARES, swing, push, strict=True):
            feet = on_ground.copy()
            feet[swinging] = in_air[swinging]
            poses.append((share * seconds, feet))
    return Cycle.through(poses)


def _published_points(walker: Walker) -> Array:
    """Give every leg's four points (m), shaped (4, legs, 3), in the order in which it visits them.

    The report gives one leg's points. They are shifted to each mount, and mirrored for the right
    side.
    """
    mounts = np.array([leg.chain.global_from_base[:3, 3] for leg in legs_of(walker)])
    sides = np.ones_like(mounts)
    sides[walker.right, 1] = -1
    to_back = np.array([-1, 1, 1])
    figure = np.array([_FRONT_DOWN, to_back * _FRONT_DOWN, to_back * _FRONT_UP, _FRONT_UP])
    points: Array = mounts + figure[:, None] * sides
    return points


def _points_around_stance(walker: Walker) -> Array:
    """Give a rectangle of points (4, legs, 3) around each foot of the robot's own stance."""
    reach = min(np.linalg.norm((leg.stance - leg.hip)[:2]) for leg in legs_of(walker))
    half, lift = _HALF_STROKE_PER_REACH * float(reach), walker.lift
    corners = [(half, 0, 0), (-half, 0, 0), (-half, 0, lift), (half, 0, lift)]
    return np.asarray(walker.stance + np.array(corners)[:, None])
