"""Path files: the timed poses that a tool is to track, as CSV. See docs/tracking.md."""
