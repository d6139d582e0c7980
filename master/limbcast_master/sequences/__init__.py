"""Sequences: commands that the master carries out by giving its planners other commands.

`go_to_pose` walks to a place, `replay` plays a recording, and `path_tracking` follows a user's
timed path. The last two read tables that the client has sent to `uploads`. The `runner` steps them.
"""
