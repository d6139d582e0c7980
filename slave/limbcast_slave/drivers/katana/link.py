"""Sends requests on a Katana's line and finds their replies, with retries.

An exchange can outlast a slave's tick. So each one is a generator, a `Resumable`, that yields
whenever the tick's time is up and goes on in the next tick. Callers run it with `yield from`.

A reply has no start byte and no length. The link learns the size of every reply from the arm's own
table of commands, and recognises a reply by its first byte and its CRC.

A request's first byte is its opcode, a letter. Three opcodes are the link's own: `ECHO` has a reply
without data, `TABLE` gives the table of commands, and `IDENTITY` gives the arm's name. The arm also
sends that name unasked when it is switched on or reset. This "banner" shows that its encoder counts
are lost.
"""

import math
from collections.abc import Callable, Generator
from typing import NamedTuple, TypeVar

from limbcast_shared.devices.katana.protocol import (
    ERROR_REPLY,
    REPLY_TAG_OFFSET,
    frame_request,
    with_crc,
)
from limbcast_shared.errors import LimbcastError
from limbcast_slave.drivers.interface import Line

T = TypeVar("T")
Resumable = Generator[None, None, T]
"""Work that pauses at the end of a tick, and in the end gives a `T`."""

ECHO, TABLE, IDENTITY = b"Z", b"X", b"Y"
ATTEMPTS = 8
"""How often one request may fail. This many failed exchanges in a row also mean a dead line."""

_SHORT_TIMEOUT_FAILURES = 4  # After this many failures in a row, replies get their full time.
# The most failures during one `ask`, counting those of its echoes and its `guard` too.
_MAX_RECOVERIES = 30
_JITTER = 0.04  # Seconds by which a reply may be slower than the quickest of its kind.
_TIMEOUT = 0.12  # Seconds that any reply may take.
_BYTE_TIMEOUT = 0.005  # Seconds more for each byte, as a K200 leaves gaps between its bytes.
_RECORD_SIZE = 6  # Bytes for each command in the table.
_MAX_TABLE_SIZE = 1 + 40 * _RECORD_SIZE  # The reply's first byte, and up to 40 commands.
_READ_SIZE = 512  # The most bytes that are taken from the line at once.
_BANNER_WORDS = (b"Katana", b"Neuronics", b"Revision")  # Any one will do, as bytes get lost.


class CountsLost(LimbcastError):
    """The arm's encoder counts can no longer be trusted. The text continues "the Katana ..."."""


class NoAnswer(CountsLost):
    """A request cannot be made, or got no valid reply in any attempt."""


class _ExchangeFailed(LimbcastError):
    """One attempt failed. The text names what came in place of a reply."""


class CommandSizes(NamedTuple):
    """The bytes in a request and in its reply, with the opcode but without header and CRC."""

    request: int
    reply: int


class KatanaLink:
    """The host's end of the line. Times are seconds on the line's clock.

    Attributes:
        deadline: When the present tick's time is up.
        sizes: The commands that the arm is known to have, by opcode.
        may_have_late_replies: Whether replies to earlier requests may still be under way.
        may_have_restarted: Whether an exchange has failed since the counts were last checked, so
            that the arm may have restarted unnoticed.
        asked_at: When the last request was sent.
    """

    def __init__(self, line: Line) -> None:
        self.line = line
        self.deadline = 0.0
        self.sizes = {ECHO[0]: CommandSizes(1, 1), TABLE[0]: CommandSizes(1, _MAX_TABLE_SIZE)}
        self.may_have_late_replies = True
        self.may_have_restarted = False
        self.asked_at = -math.inf
        self._quickest: dict[int, float] = {}  # By opcode: the seconds of its quickest exchange.
        self._failures_in_a_row = 0
        self._discarded = b""  # The last bytes that were thrown away.
        self._surplus = b""  # The bytes that came after the end of the last reply.

    def has_command(self, opcode: bytes) -> bool:
        """Tell whether the arm's table lists a command."""
        return opcode[0] in self.sizes

    def learn_sizes(self) -> Resumable[None]:
        """Read the arm's table of commands."""
        table = yield from self.ask(TABLE)
        for start in range(0, len(table), _RECORD_SIZE):
            address, opcode, _, request_size, reply_size, _ = table[start : start + _RECORD_SIZE]
            if not address:
                break
            if opcode != TABLE[0]:  # The table misstates its own size.
                self.sizes[opcode] = CommandSizes(request_size, max(reply_size, 1))

    def ask(
        self,
        payload: bytes,
        guard: Callable[[], Resumable[object]] | None = None,
        attempts: int = ATTEMPTS,
    ) -> Resumable[bytes]:
        """Send a request until it is answered, and give the reply's data.

        Args:
            payload: The opcode and its data.
            guard: A check that runs before each attempt while the arm `may_have_restarted`. It
                raises `CountsLost` if the request is no longer safe.
            attempts: How often the request itself may fail.

        Raises:
            NoAnswer: The request failed that often, although the arm answers `ECHO`.
            CountsLost: The line is dead, or the arm has restarted.
        """
        failures = 0
        for _ in range(_MAX_RECOVERIES):
            try:
                if self.may_have_late_replies:
                    # Replies come in order, so no old reply can follow the reply to an `ECHO`.
                    yield from self.exchange(ECHO)
                    self.may_have_late_replies = False
                if guard is not None and self.may_have_restarted:
                    yield from guard()
                attempts -= 1
                return (yield from self.exchange(payload))
            except _ExchangeFailed as error:
                self.may_have_late_replies = self.may_have_restarted = True
                self._failures_in_a_row += 1
                failures, cause = failures + 1, str(error)
            if attempts == 0 or min(failures, self._failures_in_a_row) >= ATTEMPTS:
                break
        error_type = NoAnswer if attempts == 0 else CountsLost
        raise error_type(
            f"gave {cause} on {self.line.name} in {failures} attempts: check its power and cable"
        )

    def exchange(self, payload: bytes) -> Resumable[bytes]:
        """Send a request once, and give the reply's data. Only `ask` and its guards call this."""
        opcode, line = payload[0], self.line
        if opcode not in self.sizes or len(payload) != self.sizes[opcode].request:
            raise NoAnswer(
                f"has no command {chr(opcode)} of {len(payload)} bytes: "
                "this driver does not know its firmware"
            )
        while line.now() >= self.deadline:
            yield
        waiting, self._surplus = self._surplus + line.read(_READ_SIZE, 0), b""
        self._discard(waiting)
        if waiting and not self.may_have_late_replies:
            raise _ExchangeFailed("bytes that nobody asked for")
        self.asked_at = line.now()
        line.write(frame_request(payload))
        return (yield from self._await_reply(payload))

    def _await_reply(self, payload: bytes) -> Resumable[bytes]:
        """Collect bytes until they hold the reply to the request just sent, and give its data."""
        opcode, line, received = payload[0], self.line, b""
        size = self.sizes[opcode].reply
        give_up_at = line.now() + self._timeout(opcode, received)
        while True:
            data = line.read(_READ_SIZE, max(min(give_up_at, self.deadline) - line.now(), 0))
            received += data
            if data:
                give_up_at = max(give_up_at, self.asked_at + self._timeout(opcode, received))
            if found := _find_reply(received, opcode, size):
                start, end = found
                self._discard(received[:start])
                if with_crc(ECHO.lower()) in received[:start]:
                    # A late reply to an `ECHO` came first, so this reply may be an old one too.
                    # That must not slip through, as statuses and positions look alike.
                    raise _ExchangeFailed("a late reply")
                seconds = line.now() - self.asked_at
                self._quickest[opcode] = min(seconds, self._quickest.get(opcode, math.inf))
                self._failures_in_a_row = 0
                # Stray bytes before the reply may be the remains of a banner.
                self.may_have_restarted |= start > 0
                self._surplus = received[end:]
                return received[start + 1 : end - 2]  # Without the first byte and the CRC.
            # While bytes still come, the reply gets a little longer.
            is_late = line.now() >= give_up_at + (_TIMEOUT if data else 0.0)
            if received == ERROR_REPLY or is_late or len(received) > 2 * _READ_SIZE:
                # A damaged reply to `IDENTITY` would be mistaken for the banner, so it is not
                # searched. No restart is missed by that, as it is asked for before any homing.
                self._discard(b"" if payload == IDENTITY else received)
                raise _ExchangeFailed(_describe_failure(received, size + 2))
            if not data and line.now() >= self.deadline:
                yield

    def _timeout(self, opcode: int, received: bytes) -> float:
        """Give the seconds for which a reply is awaited.

        The motors get no targets meanwhile. So silence ends the wait soon after the usual time,
        unless several exchanges in a row have failed, as they do when the arm is just slow.
        """
        longest = _TIMEOUT + self.sizes[opcode].reply * _BYTE_TIMEOUT
        if received or self._failures_in_a_row >= _SHORT_TIMEOUT_FAILURES:
            return longest
        return min(self._quickest.get(opcode, math.inf) + _JITTER, longest)

    def _discard(self, data: bytes) -> None:
        """Throw bytes away, but raise `CountsLost` if they are part of the banner."""
        seen = self._discarded + data
        self._discarded = seen[-max(map(len, _BANNER_WORDS)) :]
        if any(word in seen for word in _BANNER_WORDS):
            self._discarded, self.may_have_late_replies = b"", True
            raise CountsLost("was switched on or reset")


def _find_reply(received: bytes, opcode: int, size: int) -> tuple[int, int] | None:
    """Give the start and the end of a whole reply with a good CRC, if there is one."""
    tag = (opcode + REPLY_TAG_OFFSET) & 0xFF
    # The table may end after any of its records.
    lengths = range(1 + _RECORD_SIZE, size + 1, _RECORD_SIZE) if opcode == TABLE[0] else [size]
    start = received.find(tag)
    while start >= 0:
        for end in (start + length + 2 for length in lengths):
            if end <= len(received) and with_crc(received[start : end - 2]) == received[start:end]:
                return start, end
        start = received.find(tag, start + 1)
    return None


def _describe_failure(received: bytes, size: int) -> str:
    if received == ERROR_REPLY:
        return "only `err`, for a corrupt request,"
    if not received:
        return "no reply"
    return "a short reply" if len(received) < size else "a corrupt reply"
