"""What the built-in sensor families declare."""
