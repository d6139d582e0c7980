"""Requests and replies on a Katana's line.

An exchange can outlast a slave's tick, so each is a generator that yields whenever the tick's
time is up, and goes on in the next one.
"""

import math
from collections.abc import Callable, Generator
from typing import TypeVar

from limbcast_shared.devices.katana.protocol import ERROR_REPLY, request, sealed
from limbcast_shared.errors import LimbcastError
from limbcast_slave.drivers.interface import Line

T = TypeVar("T")
Step = Generator[None, None, T]

ATTEMPTS = 8
_IMPATIENT_ATTEMPTS = 4
_MAX_RECOVERIES = 30  # Of one request, counting the failures of echo and guard too.
_JITTER = 0.04  # Seconds by which a reply may be slower than the quickest of its kind.
ECHO, TABLE, IDENTITY = b"Z", b"X", b"Y"
_TIMEOUT = 0.12
_BYTE_TIMEOUT = 0.005  # A K200 leaves milliseconds between the bytes that it sends.
_RECORD = 6
_LONGEST_TABLE = 1 + 40 * _RECORD
_CHUNK = 512
_BANNER_WORDS = (b"Katana", b"Neuronics", b"Revision")  # Any one will do, as bytes get lost.


class Trouble(LimbcastError):
    """The arm's counts can no longer be trusted. The text follows the arm's name."""


class NoAnswer(Trouble):
    """A request cannot be made, or got no valid reply in any attempt."""


class Garbled(LimbcastError):
    """One exchange failed."""


class Link:
    def __init__(self, line: Line) -> None:
        self.line = line
        self.deadline = 0.0
        """When this tick's time is up."""
        self.sizes = {ECHO[0]: (1, 1), TABLE[0]: (1, _LONGEST_TABLE)}
        """By opcode: the sizes of request and reply, without header and CRC."""
        self.unsettled = True
        """Replies to earlier requests may still be under way."""
        self.doubtful = False
        """An exchange has failed, so the arm may have restarted unnoticed."""
        self.asked_at = -math.inf
        """The line's time at which the last request was sent."""
        self._quickest: dict[int, float] = {}  # By opcode: the seconds of its quickest exchange.
        self._failures_in_a_row = 0
        self._stray = b""
        self._ahead = b""

    def learn_sizes(self) -> Step[None]:
        table = yield from self.ask(TABLE)
        for start in range(0, len(table), _RECORD):
            address, opcode, _, asked, answered, _ = table[start : start + _RECORD]
            if not address:
                break
            if opcode != TABLE[0]:  # The table misstates its own size.
                self.sizes[opcode] = asked, max(answered, 1)

    def ask(
        self,
        payload: bytes,
        guard: Callable[[], Step[object]] | None = None,
        attempts: int = ATTEMPTS,
    ) -> Step[bytes]:
        """Send a request until it is answered, and give the reply's data.

        Args:
            payload: The opcode and its data.
            guard: Runs before each attempt while the arm is `doubtful`.
            attempts: How often the request itself may fail.

        Raises:
            NoAnswer: If it fails that often, although the arm echoes.
            Trouble: If the line is dead, or the arm has restarted.
        """
        failures = 0
        for _ in range(_MAX_RECOVERIES):
            try:
                if self.unsettled:  # The line keeps order: after the echo, nothing old can come.
                    yield from self.once(ECHO)
                    self.unsettled = False
                if guard is not None and self.doubtful:
                    yield from guard()
                attempts -= 1
                return (yield from self.once(payload))
            except Garbled as error:
                self.unsettled = self.doubtful = True
                self._failures_in_a_row += 1
                failures, cause = failures + 1, str(error)
            if attempts == 0 or min(failures, self._failures_in_a_row) >= ATTEMPTS:
                break
        error_type = NoAnswer if attempts == 0 else Trouble
        raise error_type(
            f"gave {cause} on {self.line.name} in {failures} attempts: check its power and cable"
        )

    def _patience(self, opcode: int, heard: bytes) -> float:
        """Give the seconds for which a reply is awaited.

        The motors get no targets meanwhile. So silence ends the wait soon after the usual time,
        unless several exchanges in a row have failed, as they do when the arm is just slow.
        """
        longest = _TIMEOUT + self.sizes[opcode][1] * _BYTE_TIMEOUT
        if heard or self._failures_in_a_row >= _IMPATIENT_ATTEMPTS:
            return longest
        return min(self._quickest.get(opcode, math.inf) + _JITTER, longest)

    def once(self, payload: bytes) -> Step[bytes]:
        opcode, line = payload[0], self.line
        asked, answered = self.sizes.get(opcode, (0, 0))
        if len(payload) != asked:
            raise NoAnswer(
                f"has no command {chr(opcode)} of {len(payload)} bytes: "
                "this driver does not know its firmware"
            )
        while line.now() >= self.deadline:
            yield
        waiting, self._ahead = self._ahead + line.read(_CHUNK, 0), b""
        self._discard(waiting)
        if waiting and not self.unsettled:
            raise Garbled("bytes that nobody asked for")
        self.asked_at = line.now()
        line.write(request(payload))
        heard = b""
        give_up = line.now() + self._patience(opcode, heard)
        while True:
            data = line.read(_CHUNK, max(min(give_up, self.deadline) - line.now(), 0))
            heard += data
            if data:
                give_up = max(give_up, self.asked_at + self._patience(opcode, heard))
            if found := _find(heard, opcode + 0x20 & 0xFF, answered, table=payload == TABLE):
                start, end = found
                self._discard(heard[:start])
                if sealed(ECHO.lower()) in heard[:start]:
                    # Statuses and positions look alike, so an old reply must not slip through.
                    raise Garbled("a late reply")
                seconds = line.now() - self.asked_at
                self._quickest[opcode] = min(seconds, self._quickest.get(opcode, math.inf))
                self._failures_in_a_row = 0
                self.doubtful |= start > 0
                self._ahead = heard[end:]
                return heard[start + 1 : end - 2]
            late = line.now() >= give_up and (not data or line.now() >= give_up + _TIMEOUT)
            if heard == ERROR_REPLY or late or len(heard) > 2 * _CHUNK:
                # A broken identity reads like the banner, but is asked for before any homing.
                self._discard(b"" if payload == IDENTITY else heard)
                raise Garbled(_failure(heard, answered + 2))
            if not data and line.now() >= self.deadline:
                yield

    def _discard(self, data: bytes) -> None:
        """No byte is dropped unread: it may be the banner of an arm that has just started."""
        seen = self._stray + data
        self._stray = seen[-max(map(len, _BANNER_WORDS)) :]
        if any(word in seen for word in _BANNER_WORDS):
            self._stray, self.unsettled = b"", True
            raise Trouble("was switched on or reset")


def _find(heard: bytes, tag: int, size: int, *, table: bool) -> tuple[int, int] | None:
    """Where a whole reply with a good CRC starts and ends."""
    start = heard.find(tag)
    while start >= 0:
        for length in range(1 + _RECORD, size + 1, _RECORD) if table else [size]:
            end = start + length + 2
            if end <= len(heard) and sealed(heard[start : end - 2]) == heard[start:end]:
                return start, end
        start = heard.find(tag, start + 1)
    return None


def _failure(heard: bytes, size: int) -> str:
    if heard == ERROR_REPLY:
        return "only `err`, for a corrupt request,"
    return "no reply" if not heard else "a short reply" if len(heard) < size else "a corrupt reply"
