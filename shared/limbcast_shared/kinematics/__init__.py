"""Kinematic chains and their inverse kinematics, in metres and radians."""
