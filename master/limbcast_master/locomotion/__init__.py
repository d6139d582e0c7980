"""Planning the motion of legs."""
