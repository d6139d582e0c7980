"""From a URDF file to a robot file. Meshes are never needed."""
