"""What every process agrees on: the robot model, kinematics, wire messages and errors."""
