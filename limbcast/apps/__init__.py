"""Programs that use a running robot: the demo, the viewer, teleoperation and recording."""
