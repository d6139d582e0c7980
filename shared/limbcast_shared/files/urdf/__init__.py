"""Reads a URDF file, and finds the legs or arms in it. Meshes are never needed."""
