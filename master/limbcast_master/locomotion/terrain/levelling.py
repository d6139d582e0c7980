"""Chooses the body's height and tilt over uneven footholds.

The body is kept level for as long as every leg has room to spare, up and down. Beyond that it leans
toward the slope of the ground, as little as it must. Without an inertial measurement unit (IMU)
nothing tells where level is, and the body slowly turns parallel to the ground.

Points are in the walking frame (m). A *slope* is the complex number dz/dx + i dz/dy.
"""

import math
from typing import NamedTuple

import numpy as np

from limbcast_gaits.walker import PlanarPoints, Posture, Walker, to_body_frame, to_planar
from limbcast_master.locomotion.terrain.foot_workspace import FootWorkspace
from limbcast_shared.transforms import Array

# These are shares of a foot's vertical travel.
_ROOM_BELOW = 0.15  # A foot needs this much for its stroke, at whose ends it reaches less deep.
_ROOM_ABOVE = 0.03
_USUAL_HEIGHT = 0.42  # From the bottom. The body stands tall, to clear what lies under it.

# The share of an error that is corrected in a second. An IMU's tilt acts about 0.2 s late, so a
# gain of over 5 would ring.
_GAIN = 3.0
_MAX_CLIMB_SPEED = 0.07  # m/s
_MAX_TILT_SPEED = math.radians(15)  # Per second.
_MAX_LEAN = math.radians(15)
_LEANS = np.linspace(0, 1, 41)  # The shares of the ground's slope that the body may take on.
_LEAN_WITHOUT_IMU = 0.15


class FootholdPlane(NamedTuple):
    """The plane that best fits some footholds.

    Attributes:
        slope: Its slope.
        residuals: How far each foothold lies above it (m).
    """

    slope: complex
    residuals: Array

    @classmethod
    def through(cls, footholds: Array) -> "FootholdPlane":
        """Fit the plane to points (legs, 3) by least squares."""
        centred = footholds - footholds.mean(axis=0)
        gradient = np.linalg.lstsq(centred[:, :2], centred[:, 2])[0]
        return cls(complex(*gradient), centred[:, 2] - centred[:, :2] @ gradient)


def rise_along(slope: complex, way: PlanarPoints | complex) -> Array:
    """Give how much a slope rises (m) along a way (m, as x + iy)."""
    return np.asarray((np.conj(slope) * way).real)


def level_slope(roll: float, pitch: float) -> complex:
    """Give the slope that level ground seems to have, from a body that is tilted so (rad)."""
    return complex(math.tan(pitch), -math.tan(roll))


class Leveller:
    """Turns the footholds and the measured tilt into a motion of the body."""

    def __init__(self, walker: Walker, workspaces: list[FootWorkspace]) -> None:
        self._stance = walker.stance
        lowest, travel = np.array([(each.lowest, each.travel) for each in workspaces]).T
        self._lows = lowest + _ROOM_BELOW * travel
        self._highs = lowest + (1 - _ROOM_ABOVE) * travel
        self._usual = float((lowest + _USUAL_HEIGHT * travel).mean())

    def rates(
        self, footholds: Array, level: complex | None, posture: Array, velocity: complex
    ) -> Array:
        """Give how fast the body is to rise and tilt, as the rates of a `Posture` (m/s and rad/s).

        Args:
            footholds: Where each foot stands or is expected to, shaped (legs, 3).
            level: The slope that level ground has in the walking frame, or None without an IMU.
            posture: The `Posture` that the user has asked for.
            velocity: The body's velocity over the ground (m/s, as x + iy).
        """
        ground, places = FootholdPlane.through(footholds).slope, to_planar(self._stance)
        # Each foot is judged at its place in the stance, so that its stroke does not rock the body.
        heights = footholds[:, 2] + rise_along(ground, places - to_planar(footholds))
        # The user's posture uses up some of each leg's reach.
        used = self._stance[:, 2] - to_body_frame(self._stance, posture)[:, 2]
        lows, highs = self._lows + used, self._highs + used

        leans = np.maximum(_LEANS, _LEAN_WITHOUT_IMU) if level is None else _LEANS
        incline = ground - (level or 0)
        incline *= min(1.0, math.tan(_MAX_LEAN) / max(abs(incline), 1e-9))
        slopes = (level or 0) + leans * incline
        # There is a row of feet for each lean. The body may rise by `least` up to `most`.
        options = heights - (np.conj(slopes)[:, None] * places).real
        least, most = (options - highs).max(axis=1), (options - lows).min(axis=1)
        best = int(np.argmax(np.minimum(most - least, 0)))  # The first that fits, or the nearest.
        rise = (options[best].max() + options[best].min()) / 2 - self._usual
        if least[best] <= most[best]:
            rise = min(max(rise, least[best]), most[best])
        else:
            rise = (least[best] + most[best]) / 2

        climb = _GAIN * rise + float(rise_along(ground, velocity))
        turn = _GAIN * complex(slopes[best])
        turn *= min(1.0, _MAX_TILT_SPEED / max(abs(turn), 1e-9))
        climb = min(max(climb, -_MAX_CLIMB_SPEED), _MAX_CLIMB_SPEED)
        return np.array(Posture(z=climb, roll=turn.imag, pitch=-turn.real))
