"""The choices that a user has when an arm tracks a path. See docs/tracking.md."""

from typing import Literal

TrackingTask = Literal["position", "level", "pose"]
"""What the tool has to match along the path: only its "position", also the direction in which it
points ("level"), or its whole "pose"."""
ObjectiveName = Literal["leyko", "nelson-khosla", "product", "manipulability", "mid-range"]
"""What a redundant arm, which has more joints than the task needs, maximises with the spare ones.

"manipulability" keeps it away from singularities, and "mid-range" from its joint limits. The other
three combine both aims, and two of them are named for their authors. The formulas are in
`kinematics/pose_objectives.py`.
"""
