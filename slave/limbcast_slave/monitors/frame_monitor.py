"""Notices that a limb gets no frames although its master is alive."""

from collections.abc import Iterable

from limbcast_shared.protocol.messages import LINK_TIMEOUT

_FIRST_FRAME_TIMEOUT = 2.0  # Seconds. A new subscription takes a moment to reach the master.
# Seconds for which all of a limb's frames may be unusable. It is short so that the master hears
# this cause before the limb runs out of targets and stops by itself.
_BAD_FRAMES_TIMEOUT = 0.05
_NETWORK_REMEDY = "check that the network lets through the master's second port, the one higher"


class FrameMonitor:
    """Reports a fault for a limb that gets no frames while the master still answers pings.

    A master broadcasts a frame for every limb all the time, also for idle ones. Frames travel on
    another port than pings, so a firewall can cut off a limb whose slave seems healthy. All times
    are in seconds on the slave's own clock.
    """

    def __init__(self, limbs: Iterable[str]) -> None:
        self._limbs = list(limbs)
        self._heard: set[str] = set()  # The limbs that a usable frame has ever reached.
        # By limb: when the first answer to a ping (a pong) came after the limb's last frame.
        self._waiting_since: dict[str, float] = {}
        self._master_alive_at = 0.0  # When the last ping that was answered had been sent.
        self._drop_reasons: dict[str, str] = {}

    def record_frame(self, limb: str) -> None:
        """Note that a usable frame for this limb has arrived."""
        self._heard.add(limb)
        self._waiting_since.pop(limb, None)
        self._drop_reasons.pop(limb, None)

    def record_dropped_frame(self, limb: str, reason: str) -> None:
        """Note why a frame that did arrive for this limb was of no use."""
        if limb in self._limbs:
            self._drop_reasons[limb] = reason

    def record_pong(self, sent: float, now: float) -> None:
        """Note that the master has answered the ping that was sent at the time `sent`."""
        self._master_alive_at = sent
        for limb in self._limbs:
            self._waiting_since.setdefault(limb, now)

    def has_heard(self, limb: str) -> bool:
        """Tell whether any frame has reached this limb yet."""
        return limb in self._heard

    def fault(self, limb: str) -> str | None:
        """Give the limb's fault, with its remedy, for as long as its frames are missing."""
        if limb not in self._waiting_since:
            return None
        # Only time in which the master is known to have been alive counts as waiting.
        waited = self._master_alive_at - self._waiting_since[limb]
        if limb in self._drop_reasons and waited > _BAD_FRAMES_TIMEOUT:
            return f"{limb} cannot use the master's frames: {self._drop_reasons[limb]}"
        if waited > (LINK_TIMEOUT if limb in self._heard else _FIRST_FRAME_TIMEOUT):
            return f"{limb} reaches the master but gets no frames from it: {_NETWORK_REMEDY}"
        return None
