"""Sequences: commands that the master carries out by giving its planners other commands."""
