"""A long recording is cut up over many of the master's steps."""

import numpy as np

from limbcast_master.locomotion.replay import SHORTEST_TAKE
from limbcast_master.planning.operations import advance
from limbcast_master.sequences.replay import _ROWS_PER_STEP, _moving_takes


def test_a_long_walk_takes_many_steps_and_is_cut_at_the_seams_between_them_too():
    seam = _ROWS_PER_STEP
    walk = np.zeros((5 * seam, 25))
    walk[:, 0] = 0.02 * np.arange(len(walk))
    walk[seam:, 7] = 0.01  # A foot moves just once.
    walk[2 * seam :, -3:] = np.nan  # A leg is left out.
    walk[2 * seam + 1 :, 7] = 0.02
    operation, steps = _moving_takes(walk), 0
    while (takes := advance(operation)) is None:
        steps += 1
    assert steps >= 5
    rows = [np.round(take[[0, -1], 0] / 0.02).tolist() for take in takes]
    assert rows == [
        [seam - 1 - SHORTEST_TAKE, seam - 2 + SHORTEST_TAKE],
        [2 * seam, 2 * seam - 1 + SHORTEST_TAKE],
    ]
