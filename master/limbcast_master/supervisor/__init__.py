"""Who may move the robot, when it must stop, and what is broadcast.

A message comes in through `server.py`, `priority_inbox.py` and `gateway.py`. `supervisor.py`
decides what to do with it, and the other files serve that one.
"""
