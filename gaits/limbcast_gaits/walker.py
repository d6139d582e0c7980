"""A walking robot as a gait sees it: where its feet stand and where they can go."""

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
from limbcast_shared.kinematics.target import Target
from limbcast_shared.model.robot import Limb, RobotModel
from limbcast_shared.transforms import Array

Points = NDArray[np.complex128]
"""Points on the ground as x + iy, so that turning one is a multiplication."""
Mask = NDArray[np.bool_]


class Velocity(NamedTuple):
    """Of the body, in its own frame: forward and left in m/s, turning left in rad/s."""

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


def scaled(velocity: Velocity, factor: float) -> Velocity:
    return Velocity(*(part * factor for part in velocity))


def flat(points: Array) -> Points:
    """(..., 3) points, seen from above."""
    seen: Points = points[..., 0] + 1j * points[..., 1]
    return seen


def raised(points: Points, z: ArrayLike) -> Array:
    """The inverse of `flat`, at height `z`."""
    result = np.empty((*np.broadcast(points, z).shape, 3))
    result[..., 0], result[..., 1], result[..., 2] = points.real, points.imag, z
    return result


def in_body(feet: Array, postures: ArrayLike) -> Array:
    """Feet (..., legs, 3) as a body with the postures (..., 6) sees them."""
    posture = np.asarray(postures, float)[..., None, :]
    if not posture.any():
        return feet
    seen: Array = feet - posture[..., :3]
    for angle, a, b in ((5, 0, 1), (4, 2, 0), (3, 1, 2)):  # Undo yaw, pitch, then roll.
        turned = (seen[..., a] + 1j * seen[..., b]) * np.exp(-1j * posture[..., angle])
        seen[..., a], seen[..., b] = turned.real, turned.imag
    return seen


class Leg:
    """One leg's kinematics in the global frame, on the IK branch that it stands in."""

    def __init__(self, limb: Limb) -> None:
        self.name = limb.name
        self.chain = Chain(limb)
        self.solver = IKSolver(self.chain)
        if not self.solver.is_leg_shaped or limb.stance is None:
            raise BadInput(f"{limb.name} is no leg")
        middle = ((self.chain.lower + self.chain.upper) / 2).tolist()
        solutions = self.solver.solve(Target(np.array(limb.stance)), middle, cost=math.dist)
        # Where the limits allow both, a knee points up like a spider's.
        self.branch = min(solutions, key=lambda s: s.branch.endswith("below")).branch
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
        self._belly = -robot.body.size[2] / 2
        self._posture = Posture()
        legs = [Leg(limb) for limb in robot.legs]
        self._arrange(legs, np.array([leg.stance for leg in legs]))

    def _arrange(self, legs: list[Leg], stance: Array) -> None:
        self._legs = legs
        self._solver = BatchIK(
            [(leg.solver, leg.branch, leg.chain.base_from_global) for leg in legs]
        )
        self._hips = flat(np.array([leg.hip for leg in legs]))
        self.names = [leg.name for leg in legs]
        self.stance = raised(flat(stance), stance[:, 2].mean())
        self.stance.flags.writeable = False
        around = sorted(range(len(legs)), key=lambda i: _bearing(legs[i]))
        self.left = [i for i in around if _bearing(legs[i]) < math.pi]
        self.right = [i for i in reversed(around) if i not in self.left]
        self.tripods = (around[::2], around[1::2])

    def carry(self, feet: Array, velocity: Velocity, seconds: ArrayLike) -> Array:
        """Where planted feet are after the body has moved for `seconds`, which may be negative.

        `seconds` is one number, or one for each foot.
        """
        time = np.asarray(seconds, float)
        half_turn = velocity.turn * time / 2
        chord = complex(velocity.vx, velocity.vy) * time * np.sinc(half_turn / math.pi)
        moved = flat(feet) * np.exp(-2j * half_turn) - chord * np.exp(-1j * half_turn)
        return raised(moved, feet[..., 2])

    def reaches(self, feet: Array) -> Mask:
        """Which of the feet lie inside their leg's workspace."""
        inside: Mask = ~np.isnan(joints_of(self, feet)[..., 0])
        return inside


# The planner's side of a walker: functions, so that a gait's author sees only the class above.


def legs_of(walker: Walker) -> list[Leg]:
    return walker._legs


def belly_of(walker: Walker) -> float:
    """The height of the chassis's underside."""
    return walker._belly


def posture_of(walker: Walker) -> Posture:
    return walker._posture


def posed(walker: Walker, posture: Posture) -> Walker:
    """The same walker with its body held in a posture."""
    result = copy.copy(walker)
    result._posture = posture
    return result


def rearranged(walker: Walker, legs: list[Leg], stance: Array) -> Walker:
    result = copy.copy(walker)
    result._arrange(legs, stance)
    return result


def outward(walker: Walker, feet: Points) -> Points:
    """For each foot, the direction away from its hip."""
    return np.asarray(np.exp(1j * np.angle(feet - walker._hips)))


def lifted(walker: Walker, feet: Array, heights: Array, flare: float) -> Array:
    """Feet raised by `heights`, and `flare` times as far outward, which spares the ankle."""
    points = flat(feet)
    return raised(points + flare * heights * outward(walker, points), feet[..., 2] + heights)


def joints_of(walker: Walker, feet: Array, postures: Array | None = None) -> Array:
    """Joint angles (..., legs, 3) for the feet; NaN for a foot out of reach."""
    return walker._solver.solve(in_body(feet, walker._posture if postures is None else postures))


def _bearing(leg: Leg) -> float:
    """Of the foot from the centre: 0 is ahead, rising to the left up to a whole turn."""
    return cmath.phase(complex(leg.stance[0], leg.stance[1])) % math.tau
