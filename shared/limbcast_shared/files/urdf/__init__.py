"""Reads a URDF file, and finds the legs or arms in it. Meshes are never needed.

URDF is the XML format in which ROS describes a robot as links connected by joints. `reader` parses
it into a `tree`. `legs` (with `feet`) and `arms` (with `grippers`) turn that into a robot file's
tables, for `limbcast import-urdf`.
"""
