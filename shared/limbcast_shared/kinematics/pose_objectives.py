"""Measures of how good a pose is to work from, after A. Leyko (2009). See docs/tracking.md."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.damped_least_squares import seeds
from limbcast_shared.model.tracking import ObjectiveName
from limbcast_shared.transforms import Array

# Unpublished, so tuned. They apply to P and ω₂ as shares of their peaks, which suits any arm.
K1, K2 = 20.0, 40.0
_SAMPLES = 64


class Rating(NamedTuple):
    value: float
    gradient: Array
    """By the joints."""

    def times(self, other: "Rating") -> "Rating":
        gradient = self.gradient * other.value + self.value * other.gradient
        return Rating(self.value * other.value, gradient)

    def saturated(self, k: float) -> "Rating":
        rest = math.exp(-k * self.value)
        return Rating(1 - rest, k * rest * self.gradient)


_FORMULAS: Mapping[str, Callable[[Rating, Rating], Rating]] = {
    "manipulability": lambda p, w: w,
    "product": lambda p, w: p.times(w),
    "nelson-khosla": lambda p, w: p.saturated(K1).times(w),
    "leyko": lambda p, w: p.saturated(K1).times(w.times(w).saturated(K2)),
}


class PoseObjectives:
    """Each is scaled to run from 0 at its worst to about 1, so that one gain serves them all."""

    def __init__(self, chain: Chain) -> None:
        self._chain = chain
        self._middle, self._half = (chain.lower + chain.upper) / 2, (chain.upper - chain.lower) / 2
        self._limited = np.array([not joint.continuous for joint in chain.joints])
        # An arm of few joints cannot hold every orientation anyway, so only its place counts.
        self._rows = 6 if len(chain.joints) >= 6 else 3
        tried = [
            chain.jacobian_from_poses(each)
            for each in chain.global_link_poses(seeds(chain, _SAMPLES))
        ]
        peak = float(self.manipulability(np.array(tried)).max())
        self._peak = peak if peak > 1e-12 else None  # A flat arm is singular everywhere.

    def manipulability(self, jacobians: Array) -> Array:
        """ω₂ = √det(J Jᵀ) for each, in metres and radians."""
        each: Array = np.linalg.svd(jacobians[:, : self._rows], compute_uv=False).prod(axis=1)
        return each

    def rate(self, name: ObjectiveName, joints: Array, jacobian: Array) -> Rating:
        off = np.clip((joints - self._middle) / self._half, -1, 1) * self._limited
        if name == "mid-range":  # 1 + 8 ω₁
            count = max(int(self._limited.sum()), 1)
            return Rating(1 - float(off @ off) / count, -2 * off / self._half / count)
        rooms = 1 - off * off
        room = Rating(float(rooms.prod()), _products_of_others(rooms) * -2 * off / self._half)
        return _FORMULAS[name](room, self._dexterity(jacobian))

    def _dexterity(self, jacobian: Array) -> Rating:
        """ω₂ as a share of its peak. The Jacobian's own derivative follows from its columns."""
        if self._peak is None:
            return Rating(1.0, np.zeros(jacobian.shape[1]))
        left, gains, right = np.linalg.svd(jacobian[: self._rows], full_matrices=False)
        pull = np.zeros_like(jacobian)  # ∂ω₂ / ∂J
        pull[: self._rows] = (left * _products_of_others(gains)) @ right
        swept, axes = jacobian[:3], jacobian[3:]
        # A joint turns the columns after it, and moves the tip for those up to its own.
        turned = _cross(swept, pull[:3]) + _cross(axes, pull[3:])
        after = turned.sum(axis=1, keepdims=True) - turned.cumsum(axis=1)
        gradient = (axes * after + swept * _cross(pull[:3], axes).cumsum(axis=1)).sum(axis=0)
        return Rating(float(gains.prod()) / self._peak, gradient / self._peak)


def _products_of_others(values: Array) -> Array:
    """With no division, since some may be zero."""
    each = values.tolist()
    return np.array([math.prod(each[:i]) * math.prod(each[i + 1 :]) for i in range(len(each))])


def _cross(a: Array, b: Array) -> Array:
    """Of columns, in a fraction of the time that `np.cross` takes."""
    return np.array(
        [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
    )
