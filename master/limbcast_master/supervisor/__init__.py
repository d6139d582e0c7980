"""Who may move the robot, when it must stop, and what is broadcast."""
