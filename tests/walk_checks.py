"""Judging a CM-Bot's walk from its foot positions alone. Metres, one pose every 20 ms."""

from itertools import combinations

import numpy as np

import cmbot_facts
from limbcast_gaits.walker import joints_of


def on_floor(feet, tolerance=1e-5):
    return feet[..., 2] < feet[..., 2].min(axis=-1, keepdims=True) + tolerance


def body_velocities(feet, tolerance=1e-5):
    """Each step's (vx, vy, turn), by least squares over the feet that stay on the floor."""
    return np.array([fit for fit, _ in _fits(feet, tolerance)])


def _fits(feet, tolerance):
    down = on_floor(feet, tolerance)
    for before, after, planted in zip(feet, feet[1:], down[:-1] & down[1:], strict=False):
        if not planted.any():  # Two tripods took turns between these poses.
            continue
        x, y, _ = ((before + after) / 2)[planted].T
        one, zero = np.ones_like(x), np.zeros_like(x)
        matrix = np.concatenate([np.stack([one, zero, -y], 1), np.stack([zero, one, x], 1)])
        speeds = -((after - before)[planted, :2].T.ravel()) / 0.02
        fit = np.linalg.lstsq(matrix, speeds)[0]
        yield fit, np.abs(matrix @ fit - speeds).max() * 0.02


def supported(feet, tolerance=1e-5):
    """Whether, in each pose, some triangle of feet on the floor holds the body's centre."""
    down, points = on_floor(feet, tolerance), feet[..., 0] + 1j * feet[..., 1]
    held = np.zeros(len(feet), bool)
    for corners in map(list, combinations(range(feet.shape[1]), 3)):
        turns = (np.conj(points[:, corners]) * np.roll(points[:, corners], 1, axis=1)).imag
        held |= down[:, corners].all(axis=1) & ((turns > 0).all(axis=1) | (turns < 0).all(axis=1))
    return held


def assert_sound(walker, feet):
    """Reachable, within joint speeds, statically stable, and dragging no loaded foot."""
    joints = np.degrees(joints_of(walker, feet))
    assert np.abs(cmbot_facts.global_feet(joints) - feet * 1000).max() < 1e-6
    assert ((joints >= cmbot_facts.LOWER) & (joints <= cmbot_facts.UPPER)).all()
    assert np.abs(np.diff(joints, axis=0)).max() <= cmbot_facts.TOP_SPEED * 0.02
    assert supported(feet).all()
    assert max(slip for _, slip in _fits(feet, 1e-6)) < 1e-4
