"""Pick-and-place tasks: grasps, scheduling and execution."""
