"""Writing a robot file from a few measures or from a URDF."""
