from limbcast_master.supervisor.priority_inbox import EXCESS_STOP_PERIOD, MAX_WAITING_BYTES, Inbox
from limbcast_shared.protocol import wire
from limbcast_shared.protocol.messages import Command
from limbcast_shared.transport.keys import Access
from limbcast_shared.transport.sockets import Incoming


def command(name, peer=b"client", access=Access.CONTROL, **args):
    data = wire.encode(Command(client="c", id=1, name=name, args=args))
    return Incoming(peer, data, "10.0.0.7", access)


def stops_due(inbox, now):
    return list(iter(lambda: inbox.next_stop(now), None))


def flooded(message):
    """An inbox that has had more of this message than the rate allows, and what it dropped."""
    dropped = []
    inbox = Inbox(lambda *drop: dropped.append(drop))
    for _ in range(2100):
        inbox.add(message, 0.0)
    return inbox, dropped


def test_a_stop_passes_the_rate_limit_and_the_queue():
    inbox, dropped = flooded(command("status", note="stop"))
    assert set(dropped) == {("10.0.0.7", "it sends over 1000 messages or 1 MiB a second")}
    stops = [command("stop"), command("estop"), command("abandon")]
    for stop in stops:
        inbox.add(stop, 0.0)
    assert stops_due(inbox, 0.0) == stops


def test_a_flood_of_stops_swallows_no_stop_of_another_kind():
    inbox, _ = flooded(command("stop"))
    others = [command("estop", limp=True), command("estop"), command("estop", wrong=1)]
    for stop in others:
        inbox.add(stop, 0.0)
    assert stops_due(inbox, 0.0) == [command("stop"), *others]


def test_stops_beyond_the_rate_are_put_off_but_not_lost():
    inbox, _ = flooded(command("stop"))
    assert stops_due(inbox, 0.0) == [command("stop")]
    inbox.add(command("stop"), 0.0)
    assert stops_due(inbox, 0.0) == []
    assert inbox.seconds_until_due(0.0) == EXCESS_STOP_PERIOD
    assert stops_due(inbox, EXCESS_STOP_PERIOD) == [command("stop")]


def test_a_watchers_stop_gets_no_priority():
    inbox, dropped = flooded(command("stop", access=Access.WATCH))
    assert stops_due(inbox, 0.0) == []
    assert dropped


def test_peers_take_turns():
    inbox, _ = flooded(command("status"))
    inbox.add(command("ping", peer=b"slave"), 0.0)
    assert [inbox.next_message().peer for _ in range(3)] == [b"client", b"slave", b"client"]


def test_many_peers_cannot_fill_the_memory_or_silence_a_slave():
    inbox, large = Inbox(lambda *_: None), bytes(wire.MAX_BYTES)
    for number in range(100):
        inbox.add(Incoming(b"%d" % number, large), 0.0)
    report = command("ping", peer=b"slave")
    inbox.add(report, 0.0)
    *others, last = iter(inbox.next_message, None)
    assert sum(len(incoming.data) for incoming in others) == MAX_WAITING_BYTES
    assert last == report
