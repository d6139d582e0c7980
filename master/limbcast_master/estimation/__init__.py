"""What the master knows of the robot's state, from the reports of its limbs."""
