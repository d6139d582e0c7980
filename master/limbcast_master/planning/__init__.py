"""What the planners of legs and of arms have in common."""
