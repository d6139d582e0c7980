"""The choices that a user has when an arm tracks a path. See docs/tracking.md."""

from typing import Literal

TrackingTask = Literal["position", "level", "pose"]
"""What is tracked: the position alone, also the direction of the tool, or the whole pose."""
ObjectiveName = Literal["leyko", "nelson-khosla", "product", "manipulability", "mid-range"]
"""What an arm uses its spare joints for."""
