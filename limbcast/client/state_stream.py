"""The client's end of `Robot.stream`: it subscribes to the states that the master pushes.

A state is the robot's status and, if wanted, the events since the last state. Events are the
numbered entries of the master's journal, its log of commands, reports, targets and faults.

The reader is the code that iterates over the stream. A subscription is a lease that soon runs out,
and it is renewed only while the reader is asking for the next state. If the reader stays away, the
master stops pushing, so neither side piles up states. The next request subscribes again, from the
first event that the reader has not had.
"""

import math
import secrets
from collections.abc import Generator, Iterator
from queue import SimpleQueue
from typing import Any, cast

from limbcast.client.channel import Channel
from limbcast_shared.errors import BadInput, Fault
from limbcast_shared.protocol.messages import StateUpdate
from limbcast_shared.protocol.results import GAP, State

_RENEWAL_PERIOD = 0.3  # Seconds. The master's lease lasts for over three of these.
# A page is one reply's worth of the journal. This limit ends a poll even if the master writes
# faster than we read.
_MAX_PAGES_PER_POLL = 50


class MasterRestarted(Fault):
    """Another master answers now, with another clock and perhaps another robot."""


def stream_states(channel: Channel, rate: float, *, events: bool) -> Generator[State, None, None]:
    """Yield the newest state each time, as `Robot.stream` describes."""
    subscription = _Subscription(channel, rate, events=events)
    channel.inboxes[subscription.name] = subscription.inbox
    try:
        while True:
            yield subscription.next_state()
    except BadInput:  # The master speaks only protocol 1, in which it cannot push.
        yield from _poll_states(channel, rate, events=events)
    finally:
        # The garbage collector may run this in any thread, so it must not wait for the master.
        # The channel ends the subscription when it finds that the inbox is gone.
        del channel.inboxes[subscription.name]


def _poll_states(channel: Channel, rate: float, *, events: bool) -> Iterator[State]:
    """Give the same states by asking an older master for its status and its journal."""
    page = channel.request("journal")
    entries: list[Any] = []
    master_session = page["run"]  # The id that the master chose when it started.
    while True:
        status: dict[str, Any] = {"fault_details": {}} | channel.request("status")
        due = channel.now() + 1 / rate
        yield cast(State, status | {"time": page["time"], "events": entries})
        channel.sleep(max(due - channel.now(), 0))
        entries = []
        for _ in range(_MAX_PAGES_PER_POLL):
            page = channel.request("journal", first=page["next"] if events else None)
            if page["run"] != master_session:
                raise MasterRestarted("the master was restarted")
            entries += page["entries"]
            if not page["more"]:
                break


class _Subscription:
    """One subscription to the master's state, and how far its reader has come."""

    def __init__(self, channel: Channel, rate: float, *, events: bool) -> None:
        self.name = secrets.token_hex(6)
        self.inbox: SimpleQueue[StateUpdate] = SimpleQueue()
        self._channel, self._rate, self._wants_events = channel, rate, events
        self._master_session: str | None = None
        # The journal's number of the first event that the reader has not had.
        self._next_event: int | None = None
        self._renewal_due = -math.inf  # When to renew the lease, on the channel's clock.
        # A state from before this time, on the master's clock, is out of date: it waited in the
        # inbox while the reader was away.
        self._stale_before = -math.inf

    def next_state(self) -> State:
        """Wait for a state that is up to date, and add the events of those that it replaces."""
        events: list[Any] = []
        while True:
            if self._channel.now() >= self._renewal_due:
                self._renew()
            timeout = max(self._renewal_due - self._channel.now(), 0)
            if (update := self._channel.receive(self.inbox, timeout)) is None:
                continue
            events += self._new_events(update)
            # `has_more` says that further events follow at once, in another update.
            is_newest = self.inbox.empty() and not update.state["has_more"]
            if is_newest and update.time >= self._stale_before:
                return cast(State, update.state["status"] | {"time": update.time, "events": events})

    def _renew(self) -> None:
        """Begin or extend the lease. This is also how a dead or restarted master is noticed."""
        lease = self._channel.request(
            "subscribe",
            subscription=self.name,
            rate=self._rate,
            events=self._wants_events,
            first_event=self._next_event,
        )
        if self._master_session is None:
            self._master_session, self._next_event = lease["master_session"], lease["next"]
        elif lease["master_session"] != self._master_session:
            raise MasterRestarted("the master was restarted")
        self._renewal_due = self._channel.now() + _RENEWAL_PERIOD
        self._stale_before = lease["time"] - 1 / self._rate

    def _new_events(self, update: StateUpdate) -> list[Any]:
        """Give an update's events, less those that we have had, and mark a gap before them."""
        if self._next_event is None:
            return []
        first, events = update.state["first"], update.state["events"]
        already_seen = self._next_event - first
        self._next_event = max(self._next_event, first + len(events))
        # Events were lost. A made-up one, of the form [kind, time, content], marks the gap.
        if already_seen < 0:
            return [["fault", events[0][1] if events else update.time, dict(GAP)], *events]
        return list(events[already_seen:])
