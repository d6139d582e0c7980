"""Measures of how good a pose is to work from, after A. Leyko (2009). See docs/tracking.md.

Two quantities go into them. The limit clearance P is zero at any joint's limit and highest in the
middle of all ranges. The manipulability ω₂ is zero at a singularity.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.damped_least_squares import random_seeds
from limbcast_shared.model.tracking import ObjectiveName
from limbcast_shared.transforms import Array, cross_columns

# The paper does not give these two gains, so they are tuned. They apply to P and ω₂ as shares of
# their peaks, which suits an arm of any size.
K1, K2 = 20.0, 40.0
_PEAK_SAMPLES = 64  # So many poses are tried to estimate the peak of ω₂.


class Rating(NamedTuple):
    """A measure's value at one pose, and its gradient with respect to the joints."""

    value: float
    gradient: Array

    def times(self, other: "Rating") -> "Rating":
        """Multiply two measures, by the product rule."""
        gradient = self.gradient * other.value + self.value * other.gradient
        return Rating(self.value * other.value, gradient)

    def saturated(self, gain: float) -> "Rating":
        """Give 1 − exp(−gain · value), which levels off once the measure is good enough."""
        remainder = math.exp(-gain * self.value)
        return Rating(1 - remainder, gain * remainder * self.gradient)


# Each formula takes the limit clearance `p` and the manipulability `w`.
_FORMULAS: Mapping[str, Callable[[Rating, Rating], Rating]] = {
    "manipulability": lambda p, w: w,
    "product": lambda p, w: p.times(w),
    "nelson-khosla": lambda p, w: p.saturated(K1).times(w),
    "leyko": lambda p, w: p.saturated(K1).times(w.times(w).saturated(K2)),
}


class PoseObjectives:
    """Rates an arm's poses. Each objective runs from 0 to about 1, so one gain serves them all."""

    def __init__(self, chain: Chain) -> None:
        self._middle = (chain.lower + chain.upper) / 2
        self._half_range = (chain.upper - chain.lower) / 2
        self._has_limits = np.array([not joint.continuous for joint in chain.joints])
        # An arm of few joints cannot hold every orientation anyway, so only its position counts.
        self._rows = 6 if len(chain.joints) >= 6 else 3
        samples = chain.global_link_poses(random_seeds(chain, _PEAK_SAMPLES))
        jacobians = np.array([chain.jacobian_from_poses(poses) for poses in samples])
        self._peak = float(self.manipulability(jacobians).max())

    def manipulability(self, jacobians: Array) -> Array:
        """Give ω₂ = √det(J Jᵀ), in metres and radians, for Jacobians of shape (n, 6, joints)."""
        return np.asarray(np.linalg.svd(jacobians[:, : self._rows], compute_uv=False).prod(axis=1))

    def rate(self, objective: ObjectiveName, joints: Array, jacobian: Array) -> Rating:
        """Rate one pose.

        Args:
            objective: Which measure to use.
            joints: The pose, in radians or metres.
            jacobian: The chain's Jacobian there.
        """
        # These run from −1 at a joint's lower limit to 1 at its upper one.
        scaled = np.clip((joints - self._middle) / self._half_range, -1, 1)
        offsets = np.where(self._has_limits, scaled, 0.0)
        slopes = -2 * offsets / self._half_range
        if objective == "mid-range":  # This is 1 + 8 ω₁ in the paper's terms.
            count = max(int(self._has_limits.sum()), 1)
            return Rating(1 - float(offsets @ offsets) / count, slopes / count)
        clearances = 1 - offsets * offsets
        clearance = Rating(float(clearances.prod()), _products_of_others(clearances) * slopes)
        return _FORMULAS[objective](clearance, self._relative_manipulability(jacobian))

    def _relative_manipulability(self, jacobian: Array) -> Rating:
        """Give ω₂ as a share of its peak. The Jacobian's derivative follows from its columns."""
        if self._peak <= 1e-12:  # A planar arm is singular everywhere, so all its poses are alike.
            return Rating(1.0, np.zeros(jacobian.shape[1]))
        left, gains, right = np.linalg.svd(jacobian[: self._rows], full_matrices=False)
        by_entry = np.zeros_like(jacobian)  # ∂ω₂ / ∂J
        by_entry[: self._rows] = (left * _products_of_others(gains)) @ right
        linear, angular = jacobian[:3], jacobian[3:]
        # A joint rotates the columns after its own, and moves the tip for those up to its own.
        rotated = cross_columns(linear, by_entry[:3]) + cross_columns(angular, by_entry[3:])
        after = rotated.sum(axis=1, keepdims=True) - rotated.cumsum(axis=1)
        up_to = cross_columns(by_entry[:3], angular).cumsum(axis=1)
        gradient = (angular * after + linear * up_to).sum(axis=0)
        return Rating(float(gains.prod()) / self._peak, gradient / self._peak)


def _products_of_others(values: Array) -> Array:
    """Give for each value the product of all others. It does not divide, as some may be zero."""
    listed = values.tolist()
    return np.array(
        [math.prod(listed[:i]) * math.prod(listed[i + 1 :]) for i in range(len(listed))]
    )
