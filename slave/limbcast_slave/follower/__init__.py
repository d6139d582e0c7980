"""Turns the master's frame messages into joint goals for one limb. Begin at `limb_follower`."""
