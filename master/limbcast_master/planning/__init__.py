"""What the planners of legs and of arms share: trajectories, jobs and the planning worker."""
