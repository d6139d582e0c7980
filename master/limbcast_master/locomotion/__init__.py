"""The planner of the legs, and the moves that it puts together: rising, walking and stopping.

Start with `planner.py`, which answers the commands, and `executor.py`, which plays the plans.
"""
