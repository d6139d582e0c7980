"""The tours of `limbcast demo`."""
