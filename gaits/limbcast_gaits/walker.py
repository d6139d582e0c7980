"""A walking robot as a gait sees it: where its feet stand, and where they can go.

Feet are given in the *walking frame*. Its origin is the centre of the level body, with x forward,
y left and z up. The *body frame* is the same frame, shifted and tilted by the body's `Posture`.
That is the global frame in which slaves get their targets. Lengths are in metres.
"""

import cmath
import copy
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from limbcast_shared import transforms as tf
from limbcast_shared.errors import BadInput
from limbcast_shared.kinematics.batch_ik import BatchIK
from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.solver import IKSolver
from limbcast_shared.model.robot import Limb, RobotModel
from limbcast_shared.transforms import Array

PlanarPoints = NDArray[np.complex128]
"""Points seen from above, each as x + iy, so that turning one is a multiplication."""
Mask = NDArray[np.bool_]
"""An array of truth values, such as one for each foot."""


class Velocity(NamedTuple):
    """The body's velocity in its own frame: forward and left in m/s, and turning left in rad/s."""

    vx: float = 0.0
    vy: float = 0.0
    turn: float = 0.0


class Posture(NamedTuple):
    """The body's shift (m) and tilt (rad) away from its level place above the feet."""

    x: float = 0.0
    y: float = 0.0
    z: float = 0.0
    roll: float = 0.0
    pitch: float = 0.0
    yaw: float = 0.0


class MassCentre(NamedTuple):
    """Where the whole robot's centre of mass is, with its arms and their loads.

    Attributes:
        point: Its place (m) in the body frame.
        radius: While an arm moves, the centre of mass stays within this distance (m) of `point`.
    """

    point: tuple[float, float, float] = (0.0, 0.0, 0.0)
    radius: float = 0.0


def scaled(velocity: Velocity, factor: float) -> Velocity:
    """Give a velocity along the same curve, `factor` times as fast."""
    return Velocity(*(part * factor for part in velocity))


def to_planar(points: Array) -> PlanarPoints:
    """Drop the height of points that are shaped (..., 3)."""
    return points[..., 0] + 1j * points[..., 1]


def from_planar(points: PlanarPoints, z: ArrayLike) -> Array:
    """Put planar points at the height `z`. The result is shaped (..., 3)."""
    result = np.empty((*np.broadcast(points, z).shape, 3))
    result[..., 0], result[..., 1], result[..., 2] = points.real, points.imag, z
    return result


def to_body_frame(feet: Array, postures: ArrayLike) -> Array:
    """Convert feet (..., legs, 3) from the walking frame, for a body in the postures (..., 6)."""
    posture = np.asarray(postures, float)[..., None, :]
    if not posture.any():
        return feet
    result: Array = feet - posture[..., :3]
    # Undo the yaw, then the pitch, then the roll. Each turns the feet in the plane of two axes.
    # Each triple is the angle's index in the posture, and those two axes (0 is x, 1 is y, 2 is z).
    for angle_index, axis, other_axis in ((5, 0, 1), (4, 2, 0), (3, 1, 2)):
        in_plane = result[..., axis] + 1j * result[..., other_axis]
        turned = in_plane * np.exp(-1j * posture[..., angle_index])
        result[..., axis], result[..., other_axis] = turned.real, turned.imag
    return result


def to_walking_frame(points: Array, postures: ArrayLike) -> Array:
    """Convert points (..., count, 3) from the body frame. This undoes `to_body_frame`."""
    posture = np.asarray(postures, float)[..., None, :]
    result: Array = points + np.zeros_like(posture[..., :3])
    for angle_index, axis, other_axis in ((3, 1, 2), (4, 2, 0), (5, 0, 1)):
        in_plane = result[..., axis] + 1j * result[..., other_axis]
        turned = in_plane * np.exp(1j * posture[..., angle_index])
        result[..., axis], result[..., other_axis] = turned.real, turned.imag
    result += posture[..., :3]
    return result


class Leg:
    """One leg's kinematics.

    Attributes:
        name: The leg's name.
        chain: Its forward kinematics.
        solver: Its inverse kinematics.
        branch: The name of the IK branch that it stands in, and never leaves.
        stance: Where its foot stands at rest, in the body frame.
        stance_joints: Its joint angles (rad) there.
        hip: Where its first joint is, in the body frame.
    """

    def __init__(self, limb: Limb) -> None:
        self.name = limb.name
        self.chain = Chain(limb)
        self.solver = IKSolver(self.chain)
        if not self.solver.is_leg_shaped or limb.stance is None:
            raise BadInput(f"{limb.name} is no leg", limb=limb.name)
        mid_range = ((self.chain.lower + self.chain.upper) / 2).tolist()
        solutions = self.solver.foot_solutions(limb.stance, mid_range)
        # Where the limits allow both, a knee points up like a spider's.
        knee_up = [solution for solution in solutions if not solution.branch.endswith("below")]
        self.stance_joints, self.branch = (knee_up or solutions)[0]
        self.stance = tf.transform_points(self.chain.global_from_base, limb.stance)
        self.hip: Array = (self.chain.global_from_base @ self.chain.origins[0])[:3, 3]


class Walker:
    """The legs that walk. Feet are arrays of shape (..., legs, 3), in metres.

    They are given in the walking frame: x forward, y left, z up, at the centre of a level body.
    A gait is handed its walker: making one is no part of the public API.

    Attributes:
        names: The legs' names, in the order of every array.
        stance: Where the feet stand at rest.
        lift: How high the robot file wants a foot lifted.
        left, right: The indices of each side's legs, from front to rear.
        tripods: Two sets of indices, each with every other leg around the body.
    """

    def __init__(self, robot: RobotModel) -> None:
        if robot.body is None:
            raise BadInput(f"{robot.name} does not walk: its file has no [body]")
        self.lift = robot.body.lift
        self._belly_height = -robot.body.size[2] / 2
        self._posture = Posture()
        self._mass_centre = MassCentre()
        legs = [Leg(limb) for limb in robot.legs]
        self._set_legs(legs, np.array([leg.stance for leg in legs]))

    def _set_legs(self, legs: list[Leg], stance: Array) -> None:
        """Take these legs and their stance, and work out everything that depends on them."""
        self._legs = legs
        self._solver = BatchIK(
            [(leg.solver, leg.branch, leg.chain.base_from_global) for leg in legs]
        )
        self._hips = to_planar(np.array([leg.hip for leg in legs]))
        self.names = [leg.name for leg in legs]
        self.stance = from_planar(to_planar(stance), stance[:, 2].mean())
        self.stance.flags.writeable = False
        # A foot's bearing from the centre is 0 ahead, and rises to the left up to a whole turn.
        bearings = [cmath.phase(complex(*leg.stance[:2])) % math.tau for leg in legs]
        around = sorted(range(len(legs)), key=lambda index: bearings[index])
        self.left = [index for index in around if bearings[index] < math.pi]
        self.right = [index for index in reversed(around) if index not in self.left]
        self.tripods = (around[::2], around[1::2])

    def carry(self, feet: Array, velocity: Velocity, seconds: ArrayLike) -> Array:
        """Give the places of planted feet after the body has moved on.

        Args:
            feet: Where the feet are now.
            velocity: The body's velocity.
            seconds: For how long it moves: one number, or one for each foot. It may be negative.
        """
        time = np.asarray(seconds, float)
        # The body moves along an arc, and so its net shift is that arc's chord.
        half_turn = velocity.turn * time / 2
        # A chord is sin(h) / h times its arc, for half the turn h. numpy's sinc(x) is sin(πx) / πx.
        chord = complex(velocity.vx, velocity.vy) * time * np.sinc(half_turn / math.pi)
        moved = to_planar(feet) * np.exp(-2j * half_turn) - chord * np.exp(-1j * half_turn)
        return from_planar(moved, feet[..., 2])

    def reaches(self, feet: Array) -> Mask:
        """Tell for each foot whether it lies inside its leg's workspace.

        Args:
            feet: The places to try, shaped (..., legs, 3).
        """
        return ~np.isnan(joints_of(self, feet)[..., 0])


# What follows is the planner's side of a walker. These are functions and not methods, because
# everything that the class shows is public API for the authors of gaits.


def legs_of(walker: Walker) -> list[Leg]:
    """Give the kinematics of the legs, in the order of `walker.names`."""
    return walker._legs


def belly_height(walker: Walker) -> float:
    """Give the z (m) of the underside of the level chassis."""
    return walker._belly_height


def posture_of(walker: Walker) -> Posture:
    """Give the posture in which the walker holds its body."""
    return walker._posture


def with_posture(walker: Walker, posture: Posture) -> Walker:
    """Give a copy of the walker that holds its body in this posture."""
    result = copy.copy(walker)
    result._posture = posture
    return result


def mass_centre_of(walker: Walker) -> MassCentre:
    """Give the centre of mass that the walker must keep over its feet, in the body frame."""
    return walker._mass_centre


def with_mass_centre(walker: Walker, mass_centre: MassCentre) -> Walker:
    """Give a copy of the walker whose centre of mass lies elsewhere."""
    result = copy.copy(walker)
    result._mass_centre = mass_centre
    return result


def centre_of_mass(walker: Walker, postures: Array | None = None) -> Array:
    """Give the centre of mass (m) in the walking frame, shaped (..., 3).

    Args:
        walker: The legs, and the weight that they carry.
        postures: The body's postures, shaped (..., 6). By default it has the walker's own.
    """
    in_body = np.array([walker._mass_centre.point])
    return to_walking_frame(in_body, walker._posture if postures is None else postures)[..., 0, :]


def with_legs(walker: Walker, legs: list[Leg], stance: Array) -> Walker:
    """Give a copy of the walker that has only these legs, standing at `stance` (legs, 3)."""
    result = copy.copy(walker)
    result._set_legs(legs, stance)
    return result


def outward_directions(walker: Walker, feet: PlanarPoints) -> PlanarPoints:
    """Give, for each foot, the unit vector that points away from its hip."""
    return np.asarray(np.exp(1j * np.angle(feet - walker._hips)))


def lift_feet(walker: Walker, feet: Array, heights: Array, flare: float) -> Array:
    """Raise feet by `heights` (m), and move them `flare` times as far away from their hips.

    Moving outward saves a leg's last joint from folding as far as a straight lift would need.
    """
    points = to_planar(feet)
    flared = points + flare * heights * outward_directions(walker, points)
    return from_planar(flared, feet[..., 2] + heights)


def joints_of(walker: Walker, feet: Array, postures: Array | None = None) -> Array:
    """Solve the inverse kinematics of all legs at once.

    Args:
        walker: The legs.
        feet: Their feet in the walking frame, shaped (..., legs, 3).
        postures: The body's postures, shaped (..., 6). By default it has the walker's own.

    Returns:
        The joint angles (rad), shaped (..., legs, joints). They are NaN for a foot out of reach.
    """
    in_body = to_body_frame(feet, walker._posture if postures is None else postures)
    return walker._solver.solve(in_body)
