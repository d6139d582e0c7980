"""Planning the motion of arms."""
