"""Planning the motion of arms: paths, their timing, and tracking."""
