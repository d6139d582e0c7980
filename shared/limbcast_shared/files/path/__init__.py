"""Path files: a tool's timed poses as CSV. See docs/tracking.md."""
