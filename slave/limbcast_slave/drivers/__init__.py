"""Actuator drivers. Each subfolder but `bringup` is the driver of one built-in device family.

`interface.py` says what a driver must do, and `factory.py` builds the one that a robot file names.
"""
