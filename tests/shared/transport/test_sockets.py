import subprocess
import sys

import pytest
import zmq

from limbcast_shared.transport import sockets
from limbcast_shared.transport.address import free_address


@pytest.fixture
def pair():
    """A sender and a receiver in this process, between which a message arrives at once."""
    with sockets.Network(free_address()) as network:
        receiver = network.bind(zmq.DEALER, "inproc://parts")
        yield network.connect(zmq.DEALER, "inproc://parts"), receiver


@pytest.mark.parametrize("parts", [5, 6, 1000])
def test_a_message_of_too_many_parts_is_dropped_whole(pair, parts):
    sender, receiver = pair
    sender.send_multipart([b"part"] * parts)
    sender.send_multipart([b"a", b"b", b"c", b"d"])
    received = [message for _ in range(parts) for message in sockets.drain(receiver, 10)]
    assert received == [[b"a", b"b", b"c", b"d"]]


def test_discarding_gives_way_to_the_loop_and_is_reported_once(pair, monkeypatch):
    monkeypatch.setattr(sockets, "_DISCARD_SECONDS", 0.0)
    sender, receiver = pair
    sender.send_multipart([b"part"] * 10)
    sender.send(b"next")
    reports = []
    turns = [list(sockets.drain(receiver, 100, reports.append)) for _ in range(7)]
    assert turns == [[]] * 6 + [[[b"next"]]]
    assert len(reports) == 1


FLOOD_AND_VANISH = """
import sys, time, zmq
from limbcast_shared.transport.address import Address
from limbcast_shared.transport.sockets import Network

with Network(Address.parse(sys.argv[1])) as network:
    server = network.bind(zmq.ROUTER, network.address.requests)
    with zmq.Context() as context, context.socket(zmq.DEALER) as peer:
        peer.connect(network.address.requests)
        for _ in range(900):
            peer.send(b"more than the server's queue holds")
    time.sleep(2.5)  # Two heartbeats.
    assert server.poll(0)
"""


def test_a_peer_that_floods_and_vanishes_does_not_abort_the_server():
    subprocess.run([sys.executable, "-c", FLOOD_AND_VANISH, str(free_address())], check=True)
