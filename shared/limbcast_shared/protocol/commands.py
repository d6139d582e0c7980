"""The kinds of client commands that are sent, queued or permitted differently from the rest."""

STOP_COMMANDS = frozenset({"stop", "estop", "abandon"})
"""These overtake every other message, and no rate limit drops them."""

KEEP_ALIVE_COMMANDS = frozenset({"heartbeat", "hold"})
"""A motion brakes when these stay away, so a client sends them ahead of its other commands."""

READ_COMMANDS = frozenset(
    {"ping", "describe", "status", "job", "journal", "progress", "samples", "subscribe"}
)
"""These move nothing, so they may be sent twice, and a watch-only key may send them."""

BRAKE_COMMANDS = frozenset({"cancel", "unfollow"})
"""These end one motion and start none, so a stop need not overrule them."""

MAX_STATE_RATE = 50.0
"""The most states in a second that `subscribe` may ask for."""

MIN_STATE_RATE = 0.2
"""The fewest. The master's journal would stop recording if it were read much more seldom."""
