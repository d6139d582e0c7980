"""Measures of how good a pose is to work from, after A. Leyko (2009). See docs/tracking.md.

A pose here is a set of joint positions. An arm with more joints than its task needs uses the spare
ones to increase such a measure, the objective. Two quantities go into the objectives:

- The limit clearance P is the product of 1 − u² over the joints, where u runs from −1 at a joint's
  lower limit to 1 at its upper one. It is 0 at any limit, and 1 in the middle of all ranges.
- The manipulability ω₂ = √det(J Jᵀ), for the Jacobian J, tells how freely the tip can move. It is 0
  at a singularity.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from limbcast_shared.kinematics.chain import Chain
from limbcast_shared.kinematics.damped_least_squares import random_seeds
from limbcast_shared.model.tracking import ObjectiveName
from limbcast_shared.transforms import Array, cross_columns

# The gains with which P and ω₂² saturate. The paper does not give them, so they are tuned. They
# apply to P and ω₂ as shares of their peaks, which suits an arm of any size.
K1, K2 = 20.0, 40.0
_PEAK_SAMPLES = 64  # The number of random poses from which the peak of ω₂ is estimated.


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
        self._jacobian_rows = 6 if len(chain.joints) >= 6 else 3
        samples = chain.global_link_poses(random_seeds(chain, _PEAK_SAMPLES))
        jacobians = np.array([chain.jacobian_from_poses(poses) for poses in samples])
        self._peak_manipulability = float(self.manipulability(jacobians).max())

    def manipulability(self, jacobians: Array) -> Array:
        """Give ω₂ = √det(J Jᵀ), in metres and radians, for Jacobians of shape (n, 6, joints)."""
        return np.asarray(
            np.linalg.svd(jacobians[:, : self._jacobian_rows], compute_uv=False).prod(axis=1)
        )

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
        # This is 1 minus the mean of the squared offsets, or 1 + 8 ω₁ in the paper's terms.
        if objective == "mid-range":
            count = max(int(self._has_limits.sum()), 1)
            return Rating(1 - float(offsets @ offsets) / count, slopes / count)
        clearances = 1 - offsets * offsets
        clearance = Rating(float(clearances.prod()), _products_of_others(clearances) * slopes)
        return _FORMULAS[objective](clearance, self._relative_manipulability(jacobian))

    def _relative_manipulability(self, jacobian: Array) -> Rating:
        """Give ω₂ as a share of its peak, with its gradient.

        ω₂ is the product of J's singular values, so the SVD gives ∂ω₂/∂J. The derivative of J by
        each joint consists of cross products of J's own columns. The chain rule joins the two.
        """
        # A planar arm is singular everywhere, so all its poses are alike.
        if self._peak_manipulability <= 1e-12:
            return Rating(1.0, np.zeros(jacobian.shape[1]))
        left, singular_values, right = np.linalg.svd(
            jacobian[: self._jacobian_rows], full_matrices=False
        )
        by_entry = np.zeros_like(jacobian)  # ∂ω₂ / ∂J
        by_entry[: self._jacobian_rows] = (left * _products_of_others(singular_values)) @ right
        linear, angular = jacobian[:3], jacobian[3:]
        # Turning joint k rotates the columns of all later joints (`after`). It also moves the tip,
        # which changes the linear part of the columns up to k (`up_to`).
        rotated = cross_columns(linear, by_entry[:3]) + cross_columns(angular, by_entry[3:])
        after = rotated.sum(axis=1, keepdims=True) - rotated.cumsum(axis=1)
        up_to = cross_columns(by_entry[:3], angular).cumsum(axis=1)
        gradient = (angular * after + linear * up_to).sum(axis=0)
        return Rating(
            float(singular_values.prod()) / self._peak_manipulability,
            gradient / self._peak_manipulability,
        )


def _products_of_others(values: Array) -> Array:
    """Give for each value the product of all others. It does not divide, as some may be zero."""
    listed = values.tolist()
    return np.array(
        [math.prod(listed[:i]) * math.prod(listed[i + 1 :]) for i in range(len(listed))]
    )
