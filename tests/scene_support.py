"""A five-joint hobby arm, and the things that tests put in its way."""

import numpy as np

from cluttered_scenes import HOBBY

DOWN = (0, 0, -1)
# The tool's places on both sides of the wall and the pillar (m).
LEFT, RIGHT = (0.2, 0.15, 0.06), (0.2, -0.15, 0.06)
WALL = {"at": (0.25, 0, 0.07), "size": (0.25, 0.02, 0.14)}
PILLAR = {"at": (0.2, 0, 0.3), "size": (0.04, 0.04, 0.6)}
# The same arm without servos, which is far cheaper to simulate.
VIRTUAL_HOBBY = HOBBY.replace('servo = "XM430-W350"', 'driver = "virtual"')
FACING_PAIR = (
    VIRTUAL_HOBBY.replace("limbs.arm", "templates.arm")
    + '[limbs.left]\ntemplate = "arm"\nmount_mm = [0, 280, 0]\nmount_rpy_deg = [0, 0, -90]\n'
    + '[limbs.right]\ntemplate = "arm"\nmount_mm = [0, -280, 0]\nmount_rpy_deg = [0, 0, 90]\n'
)


def record_joints(rig, limb="arm"):
    """Give a list that fills with the limb's reported joints."""
    rows, registry = [], rig.master._registry
    rig.every(0.02, lambda: rows.append(np.array(registry.joints(limb))))
    return rows
