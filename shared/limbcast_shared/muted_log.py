"""Keeps a logger quiet for a while, when what it would say is no news to the user."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def muted_log(name: str) -> Iterator[None]:
    """Drop everything that the logger with this name is given inside the `with`."""
    log = logging.getLogger(name)
    was_disabled, log.disabled = log.disabled, True
    try:
        yield
    finally:
        log.disabled = was_disabled
