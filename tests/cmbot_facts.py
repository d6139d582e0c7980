"""The CM-Bot in millimetres and degrees, from its report and firmware (Rick and Pieloth, 2010).

Written out apart from the product, so that tests can judge it.
"""

import numpy as np

LEGS = {
    # name: mount x, mount y, yaw, first servo id, servo directions
    "left_front": (208.5, 168.5, 90, 4, (-1, -1, 1)),
    "left_middle": (0, 168.5, 90, 10, (-1, -1, 1)),
    "left_rear": (-208.5, 168.5, 90, 16, (-1, -1, 1)),
    "right_front": (208.5, -168.5, -90, 1, (-1, 1, -1)),
    "right_middle": (0, -168.5, -90, 7, (-1, 1, -1)),
    "right_rear": (-208.5, -168.5, -90, 13, (-1, 1, -1)),
}
LOWER, UPPER = np.array([-45, -90, 0]), np.array([45, 90, 130])
COUNT = 300 / 1023
TOP_SPEED = 354
STANDING = {name: np.radians([0, 22.03, 77.01]).tolist() for name in LEGS}
"""A simulator that starts like this spares a test the getting up."""


def local_foot(joints):
    hip, knee, ankle = np.moveaxis(np.radians(joints), -1, 0)
    out = 50 + 85 * np.cos(knee) + 55 * np.cos(knee + ankle)
    z = -14 - 85 * np.sin(knee) - 55 * np.sin(knee + ankle)
    return np.stack([out * np.cos(hip), out * np.sin(hip), z], axis=-1)


def global_feet(joints):
    """For joints of shape (..., 6, 3), in the order of LEGS."""
    local = local_foot(joints)
    x, y, yaw = np.array([leg[:3] for leg in LEGS.values()]).T
    ground = x + 1j * y + (local[..., 0] + 1j * local[..., 1]) * np.exp(1j * np.radians(yaw))
    return np.stack([ground.real, ground.imag, local[..., 2]], axis=-1)


def reachable(x, y, height):
    """Whether local ground points lie in the workspace, with the ankle bent positive."""
    out, down = np.hypot(x, y) - 50, height - 14
    cosine = (out**2 + down**2 - 85**2 - 55**2) / (2 * 85 * 55)
    ankle = np.arccos(np.clip(cosine, -1, 1))
    knee = np.degrees(np.arctan2(down, out) - np.arctan2(55 * np.sin(ankle), 85 + 55 * cosine))
    return (abs(y) <= x) & (abs(cosine) <= 1) & (np.degrees(ankle) <= 130) & (abs(knee) <= 90)


def exhaustive_stride(heading, height, grid=0.2):
    """The longest unbroken line of reachable grid points, on the side where it is shorter."""
    axis = np.arange(-190, 190, grid)
    lengths = []
    for yaw in (90, -90):
        points = (axis + 1j * axis[:, None]) * np.exp(1j * np.radians(heading - yaw))
        inside = np.pad(reachable(points.real, points.imag, height), ((0, 0), (1, 1)))
        starts, ends = np.flatnonzero(np.diff(inside.ravel())).reshape(-1, 2).T
        lengths.append(((ends - starts).max() - 1) * grid)
    return min(lengths)


class BusTap:
    """Reads the goals off the serial lines of a rig, as a logic analyser would."""

    def __init__(self, rig):
        self.ticks = {}
        self.packets = []
        for line in set(rig.lines.values()):
            line.tap = self._hear

    def _hear(self, time, packet):
        assert packet[:2] == b"\xff\xff"
        assert packet[3] == len(packet) - 4
        assert packet[-1] == ~sum(packet[2:-1]) & 0xFF
        self.packets.append((time, packet))
        if packet[2] == 0xFE and packet[4:6] == bytes([0x83, 30]):  # A sync write of goals.
            rows, size = packet[7:-1], packet[6] + 1
            tick = self.ticks.setdefault(int(time / 0.02 + 0.25), {})
            tick |= {rows[i]: rows[i + 1] | rows[i + 2] << 8 for i in range(0, len(rows), size)}

    def joints(self, since=0.0):
        """Goals in degrees, of shape (ticks, 6, 3). A servo keeps its last goal."""
        counts, rows = {}, []
        for tick in range(min(self.ticks), max(self.ticks) + 1):
            counts |= self.ticks.get(tick, {})
            if len(counts) == 18 and tick * 0.02 >= since:
                rows.append(
                    [
                        [(counts[first + j] - 512) * COUNT * sign for j, sign in enumerate(signs)]
                        for *_, first, signs in LEGS.values()
                    ]
                )
        return np.array(rows)


def assert_within_limits(joints):
    """Rounding to whole counts may add half a count to a position, and one to a step."""
    assert (joints >= LOWER - COUNT / 2).all()
    assert (joints <= UPPER + COUNT / 2).all()
    assert np.abs(np.diff(joints, axis=0)).max() <= TOP_SPEED * 0.02 + COUNT
