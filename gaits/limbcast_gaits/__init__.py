"""Gaits, and the checks that every gait must pass. Nothing here uses a socket, clock or servo.

Start with `cycle.py`, which says what a gait is, and `walker.py`, which is the robot as a gait sees
it.
"""
