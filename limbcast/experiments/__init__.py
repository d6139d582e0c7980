"""Measuring and evolving gaits in simulation."""
