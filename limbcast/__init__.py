"""limbcast."""
