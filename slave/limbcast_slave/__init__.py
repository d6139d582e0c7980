"""The slave: follows frames, guards the joints and drives the actuators."""
