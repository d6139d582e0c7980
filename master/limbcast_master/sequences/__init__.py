"""Sequences: commands that the master carries out by giving its planners other commands.

There are two: `replay` plays a recording, and `path_tracking` follows a user's timed path. Both
read tables that the client has sent to `uploads`, and the `runner` steps them.
"""
