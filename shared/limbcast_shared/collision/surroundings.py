"""Everything that one arm must keep clear of, and the check of a motion against all of it.

That is the scene, the other limbs, the arm's forbidden zones, the chassis and the arm itself. Joint
positions are in radians, or in metres for a sliding joint.
"""

from dataclasses import dataclass

import numpy as np

from limbcast_shared.collision.limb_shape import shape_of
from limbcast_shared.collision.obstacle_and_self_checks import (
    Collision,
    find_obstacle_collision,
    find_self_collision,
)
from limbcast_shared.collision.shapes import CLEARANCE, Obstacle, lengths
from limbcast_shared.collision.swept_volume import (
    SAMPLE_SPACING,
    HeldObject,
    SweptVolume,
    sphere_centres,
)
from limbcast_shared.collision.zones import ForbiddenZones
from limbcast_shared.model.robot import Body, Limb, Role
from limbcast_shared.transforms import Array


class LimbObstacle:
    """Another limb and its load, as an `Obstacle`.

    It is widened by `CLEARANCE`, because two limbs keep twice that gap from each other.

    Args:
        limb: The other limb.
        joints: One or more rows of its joint positions. It is taken to be at all of them at once.
        held: What its tool holds.
    """

    def __init__(self, limb: Limb, joints: Array, held: HeldObject | None = None) -> None:
        self.limb = limb
        self.advice = f"move {limb.name} away first" if limb.role is Role.ARM else ""
        self._volume = volume = SweptVolume(limb, joints, held)
        self._centres = volume.centres.reshape(-1, 3)
        self._radii = volume.radii.ravel() + CLEARANCE

    def distances(self, points: Array) -> Array:
        """Give the signed distances (m) of points of shape (..., 3). They are negative inside."""
        # Written as |a|² + |b|² − 2 a·b, the squared distances take one matrix product.
        squares = (points**2).sum(axis=-1)[..., None] + (self._centres**2).sum(axis=-1)
        squares -= 2 * points @ self._centres.T
        return np.asarray((np.sqrt(np.abs(squares)) - self._radii).min(axis=-1))

    def name_near(self, point: Array) -> str:
        """Name the part of the limb that is nearest to a point."""
        nearest = (lengths(self._centres - point) - self._radii).argmin()
        part = self._volume.part_of(nearest % len(self._volume.solid_radii))
        return f"{part.name} of {self.limb.name}"


@dataclass(frozen=True, eq=False)
class Surroundings:
    """One arm, and what is around it at one moment. It can be sent to the planning worker.

    In every check, a part that is too close to something at the start may move, as long as it comes
    no closer. So an arm can always be taken out of a tight spot.

    Attributes:
        limb: The arm, with its forbidden zones.
        body: The chassis that carries it, if there is one.
        obstacles: The scene's boxes and the other limbs, in the global frame.
        held: What its tool holds.
    """

    limb: Limb
    body: Body | None = None
    obstacles: tuple[Obstacle, ...] = ()
    held: HeldObject | None = None

    def check_path(self, path: Array) -> None:
        """Refuse a path of two or more rows of joint positions, unless it is clear of everything.

        The joints move evenly from one row to the next, however far apart those are.

        Raises:
            Refused: It says which part would hit what.
        """
        ForbiddenZones(self.limb).check_path(path, path[0])
        if collision := self.find_collision(self.subdivided(path)):
            raise collision.refusal()

    def find_collision(
        self, joints: Array, *, is_landing: bool = False, may_graze: bool = True
    ) -> Collision | None:
        """Find a collision with an obstacle, the chassis or the arm itself. Zones do not count.

        Args:
            joints: Rows of joint positions. Nothing between two rows is checked.
            is_landing: See `find_obstacle_collision`.
            may_graze: See `find_self_collision`.
        """
        volume = SweptVolume(self.limb, joints, self.held)
        collision = find_obstacle_collision(volume, self.obstacles, is_landing=is_landing)
        return collision or find_self_collision(volume, self.body, may_graze=may_graze)

    def subdivided(self, path: Array) -> Array:
        """Add rows to a path, until no obstacle can slip through between two of them."""
        shape = shape_of(self.limb)
        # A sphere moves on an arc. Its chord is a fair measure only once the turns are small.
        max_turn = 20  # Degrees, or millimetres for a sliding joint.
        path = subdivide(path, np.abs(np.diff(path, axis=0) / shape.chain.units).max(1) / max_turn)
        chords = lengths(np.diff(sphere_centres(shape, path, self.held), axis=0)).max(axis=1)
        return subdivide(path, chords / (SAMPLE_SPACING * shape.tool.link_radius))


def subdivide(path: Array, pieces: Array) -> Array:
    """Cut each line between two rows of a path into equal `pieces`, rounded up to one or more."""
    row_indices = np.append(0, np.cumsum(np.maximum(np.ceil(pieces), 1)))
    return rows_at(path, np.interp(np.arange(row_indices[-1] + 1), row_indices, range(len(path))))


def rows_at(path: Array, places: Array) -> Array:
    """Interpolate a path at some places. Place 1.5 is halfway between its rows 1 and 2."""
    before = np.minimum(places.astype(int), len(path) - 2)
    share = (places - before)[:, None]
    rows: Array = path[before] * (1 - share) + path[before + 1] * share
    return rows
