"""Tasks for arms: building them, reading them from files, and running them."""
