"""The page: any robot in 3D, live or recorded."""
