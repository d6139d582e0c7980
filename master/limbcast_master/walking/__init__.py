"""Planning for robots that walk."""
