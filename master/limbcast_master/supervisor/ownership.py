"""Records which client owns each motion, so that no motion outlives its owner."""

import math
from dataclasses import dataclass

from limbcast_master.planning.interface import LEASE, Job
from limbcast_shared.protocol.command_kinds import STOP_COMMANDS
from limbcast_shared.protocol.messages import Command

_CLIENTS_KEPT = 4096  # Beyond this, the client that has been quiet for longest is forgotten.


@dataclass
class _ClientRecord:
    """What the master remembers of one client.

    Attributes:
        last_heard: When its last command arrived.
        sends_heartbeats: Whether it has ever sent `heartbeat`.
        last_stop_id: The highest command id among its stops. A client numbers its commands upward.
        last_stop_time: When its last stop arrived.
    """

    last_heard: float
    sends_heartbeats: bool = False
    last_stop_id: int = 0
    last_stop_time: float = -math.inf


class Ownership:
    """A motion belongs to the client that asked for it, until its job ends.

    Only a client that has sent a `heartbeat` is expected to keep talking. The protocol lets other
    clients start a move and poll its job whenever they like, so their silence means nothing.
    All times are in seconds on the master's clock.
    """

    def __init__(self) -> None:
        self._clients: dict[str, _ClientRecord] = {}
        self._owners: dict[Job, str] = {}

    @property
    def any_motion(self) -> bool:
        """Whether any client's motion is under way."""
        return any(not job.done for job in self._owners)

    def record_command(self, command: Command, now: float) -> None:
        """Note a command. Each one is a sign of life."""
        client = self._clients.pop(command.client, None) or _ClientRecord(now)
        self._clients[command.client] = client  # The dictionary keeps the quietest client first.
        if len(self._clients) > _CLIENTS_KEPT:
            del self._clients[next(iter(self._clients))]
        client.last_heard = now
        if command.name == "heartbeat":
            client.sends_heartbeats = True
        elif command.name in STOP_COMMANDS:
            client.last_stop_id = max(client.last_stop_id, command.id)
            client.last_stop_time = now

    def was_overtaken_by_stop(self, command: Command) -> bool:
        """Tell whether the client sent a stop after this command, and the stop was served first.

        Stops jump the queue, so such a command would otherwise start a motion that was meant to be
        stopped. A command that quotes a reply from after the stop is a new one, whatever its id.
        """
        client = self._clients[command.client]
        return command.id < client.last_stop_id and command.master_time < client.last_stop_time

    def add_motion(self, client: str, job: Job) -> None:
        """Make the client the owner of the motion that this job stands for."""
        self._owners = {other: owner for other, owner in self._owners.items() if not other.done}
        self._owners[job] = client

    def disown(self, client: str) -> bool:
        """Forget a client's motions, and tell whether one of them was still under way."""
        under_way = any(owner == client and not job.done for job, owner in self._owners.items())
        self._owners = {job: owner for job, owner in self._owners.items() if owner != client}
        return under_way

    def silent_owner(self, now: float) -> str | None:
        """Give the name of a client that has fallen silent while its motion is under way."""
        for job, owner in self._owners.items():
            if job.done:
                continue
            client = self._clients.get(owner)
            if client is not None and client.sends_heartbeats and now - client.last_heard > LEASE:
                return owner
        return None
