"""Steering a walker by hand, from a terminal, a gamepad or the page."""
