"""Gaits, and the checks that every gait must pass. Nothing here uses a socket, clock or servo."""
