"""Following paths and live targets with an arm's own controller, and reporting how it went."""
