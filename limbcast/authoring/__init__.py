"""Makes a user's first robot file: from a few measures, from a built-in robot or from a URDF."""
