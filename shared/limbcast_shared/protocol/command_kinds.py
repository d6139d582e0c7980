"""The kinds of client commands that are sent, queued or permitted differently from the rest.

Clients and the master must agree on these sets of names. docs/protocol.md describes the commands.
"""

STOP_COMMANDS = frozenset({"stop", "estop", "abandon"})
"""The commands that stop the robot. They overtake all others, and no rate limit drops them."""

KEEP_ALIVE_COMMANDS = frozenset({"heartbeat", "hold"})
"""The commands that a client repeats to show that it is alive. The master stops the client's motion
if they cease, so the client sends them ahead of its other commands."""

READ_COMMANDS = frozenset(
    {"ping", "describe", "status", "job", "journal", "progress", "samples", "scene", "subscribe"}
)
"""The commands that move nothing. They may safely be sent twice, and a client whose key only
permits watching may send them."""

BRAKE_COMMANDS = frozenset({"cancel", "unfollow"})
"""The commands that end one motion and start none. When a client stops the robot, it discards its
moving commands that are still unsent, but not these."""

MAX_STATE_RATE = 50.0
"""The highest rate (Hz) at which a client may `subscribe` to the robot's state."""

MIN_STATE_RATE = 0.2
"""The lowest such rate (Hz). The master's journal of events records only for some seconds after it
was last read, so a much slower subscriber would miss events."""
