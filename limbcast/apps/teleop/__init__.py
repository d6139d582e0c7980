"""Steering a robot by hand, from a terminal, a gamepad or the viewer's page."""
