"""Writes a periodic gait as a vector of numbers, so that an optimiser can search for a good one.

A genome of zeros is the robot's default gait, and a change of 1 in any gene is a sensible first
step. There is one gene for each name in `GENE_SCALES`, and then one for the phase of every leg but
the first.
"""

import math
from dataclasses import replace

from limbcast_gaits.algorithms.periodic import PeriodicGait, default_pattern
from limbcast_gaits.cycle import STEP, step_count
from limbcast_gaits.walker import Walker
from limbcast_shared.transforms import Array

GENE_SCALES = {
    "period": 0.15,
    "duty": 0.02,
    "lift": 0.1,
    "spread": 0.08,
    "crouch": 0.08,
    "flare": 0.15,
    "ease": 0.04,
    "pace": 0.15,
}
"""How much one unit of each gene changes its parameter.

`PeriodicGait` describes the parameters. The period and the lift are changed through their
logarithms. The spread and the crouch are shares of the body's height. The pace is not the gait's
own: it is the share of the gait's top speed at which to walk.
"""
PHASE_SCALE = 0.01
"""How much one unit of a gene shifts a leg's phase, as a share of the period."""


def genome_size(walker: Walker) -> int:
    """Give the number of genes that a gait of this walker has."""
    return len(GENE_SCALES) + len(walker.names) - 1


def decode_genome(walker: Walker, genome: Array) -> tuple[PeriodicGait, float]:
    """Give the gait that a genome stands for, and the share of its top speed to walk at."""
    default = PeriodicGait(default_pattern(walker))
    period, duty, phases = default.timing(walker)
    change = {name: float(scale * genome[i]) for i, (name, scale) in enumerate(GENE_SCALES.items())}
    phases[1:] += PHASE_SCALE * genome[len(GENE_SCALES) :]
    height = -float(walker.stance[0, 2])
    # The clamps keep the parameters within the ranges that a gait file accepts.
    gait = replace(
        default,
        period=step_count(min(max(period * math.exp(change["period"]), 0.2), 10)) * STEP,
        duty=min(max(duty + change["duty"], 0.5), 0.95),
        # On a flat floor the lowest lift always wins, and would trip over anything.
        lift=walker.lift * max(math.exp(change["lift"]), 0.7),
        spread=height * change["spread"],
        crouch=height * change["crouch"],
        flare=min(max(default.flare + change["flare"], 0), 1.5),
        ease=min(max(default.ease + change["ease"], 0.02), 0.5),
        phases=tuple(zip(walker.names, (phases % 1).tolist(), strict=True)),
    )
    # The logistic function keeps the pace between 0 and 1. The 4 gives it a slope of 1 at zero.
    return gait, 1 / (1 + math.exp(-4 * change["pace"]))
