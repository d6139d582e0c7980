"""Decides when the master pushes the robot's state to which client.

Each update has the robot's status and, if the client wants them, a page of the journal's events:
commands, faults, reports and targets.

A subscription expires unless it is renewed. Its client renews it only while it is reading, so the
pushing ends by itself soon after a reader stalls or dies. Nothing is queued here for anybody: a
subscription is a few numbers, and its events stay in the journal that all readers share.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from limbcast_master.planning.interface import Request, Result
from limbcast_master.supervisor.journal import Journal, Page
from limbcast_shared.errors import Refused
from limbcast_shared.protocol.command_kinds import MAX_STATE_RATE, MIN_STATE_RATE
from limbcast_shared.protocol.messages import Count, StateUpdate
from limbcast_shared.validation import Name, Value

MAX_SUBSCRIPTIONS = 32
LEASE = 1.0
"""Seconds that a subscription lasts after its renewal, in addition to one of its periods."""
_PAGE_PERIOD = 0.01  # Seconds between the updates that work off a backlog of events.
_EARLY = 1e-6  # Seconds by which an update may go out early, to allow for rounding.


class _SubscribeArguments(Value):
    subscription: Name
    """A name that the client chooses. Sending the same name again renews the subscription."""
    rate: Annotated[float, Field(ge=0, le=MAX_STATE_RATE)]
    """States per second. Zero ends the subscription."""
    events: bool = False
    """Whether the updates are to include the journal's events."""
    first_event: Count | None = None
    """Where in the journal to go on if the lease has run out. None begins with the next event."""


@dataclass
class _Subscription:
    peer: bytes
    """The identity of the client's connection."""
    name: str
    period: float
    """Seconds between two regular updates."""
    next_event: int | None
    """The number of the first event that has not been sent, or None if no events are wanted."""
    state_due: float
    """When the next regular update is due."""
    send_due: float
    """When the next update is due. It is later than `state_due` during a backlog of events."""
    expires_at: float = -math.inf


class Subscriptions:
    """The clients that want the robot's state. Times are in seconds on the master's clock."""

    def __init__(
        self, status: Callable[[float], Result], journal: Journal, master_session: str
    ) -> None:
        """Take the function that gives the status at a time, and the journal of events."""
        self._status, self._journal, self._master_session = status, journal, master_session
        # The connection is part of the key, so that no client can end another's subscription.
        self._subscriptions: dict[tuple[bytes, str], _Subscription] = {}

    @property
    def update_due(self) -> float:
        """The time at which `next_update` has something to give."""
        return min((each.send_due for each in self._subscriptions.values()), default=math.inf)

    def subscribe(self, request: Request) -> Result:
        """Answer the command `subscribe`, which begins, renews or ends a subscription.

        Raises:
            Refused: The master has as many subscriptions as it serves.
        """
        wanted, now = request.parse(_SubscribeArguments), request.now
        key = (request.peer, wanted.subscription)
        self._drop_expired(now)
        if wanted.rate == 0:
            self._subscriptions.pop(key, None)
            return {}
        if key not in self._subscriptions:
            if len(self._subscriptions) >= MAX_SUBSCRIPTIONS:
                cause = f"the master serves {MAX_SUBSCRIPTIONS} streams already: close one"
                raise Refused(cause, value=MAX_SUBSCRIPTIONS + 1, limit=MAX_SUBSCRIPTIONS)
            first = self._journal.page(wanted.first_event, now).first if wanted.events else None
            period = 1 / max(wanted.rate, MIN_STATE_RATE)
            self._subscriptions[key] = _Subscription(*key, period, first, now, now)
        subscription = self._subscriptions[key]
        subscription.expires_at = now + LEASE + subscription.period
        return {
            "master_session": self._master_session,
            "time": now,
            "next": subscription.next_event,
        }

    def next_update(self, now: float) -> tuple[bytes, StateUpdate] | None:
        """Give the update that is the most overdue, and the connection to send it on.

        It gives one at a time, so that the master can broadcast its frames in between.
        """
        self._drop_expired(now)
        subscription = min(self._subscriptions.values(), key=lambda s: s.send_due, default=None)
        if subscription is None or now < subscription.send_due - _EARLY:
            return None
        page = Page(first=0, events=[], has_more=False)
        if subscription.next_event is not None:
            page = self._journal.page(subscription.next_event, now)
            subscription.next_event = page.first + len(page.events)
        if page.has_more:
            subscription.send_due = now + _PAGE_PERIOD
        else:  # Keep the rhythm, but after a delay send no burst of updates to catch up.
            due = max(subscription.state_due + subscription.period, now + subscription.period / 2)
            subscription.state_due = subscription.send_due = due
        state = {"status": self._status(now), **page._asdict()}
        update = StateUpdate(
            subscription=subscription.name,
            master_session=self._master_session,
            time=now,
            state=state,
        )
        return subscription.peer, update

    def _drop_expired(self, now: float) -> None:
        subscriptions = self._subscriptions.items()
        self._subscriptions = {key: each for key, each in subscriptions if now < each.expires_at}
