"""A real master with keys, against peers that speak ZeroMQ without our socket code."""

import subprocess
import time
from contextlib import ExitStack, suppress

import pytest
import zmq

from limbcast_shared.protocol import wire
from limbcast_shared.protocol.messages import Command, Frame, Hello, Reply, Welcome
from limbcast_shared.transport.address import free_address
from support import LIMBCAST, cli_here, cli_json, wait_for


class Peer:
    """Tries all three: to command, to pose as a limb, and to listen."""

    def __init__(self, context, address, limb, command, pair=None, master=None):
        self.requests, self.frames = context.socket(zmq.DEALER), context.socket(zmq.SUB)
        self.frames.subscribe(b"")
        for socket, endpoint in (self.requests, address.requests), (self.frames, address.frames):
            if pair:
                socket.curve_publickey, socket.curve_secretkey = pair
                socket.curve_serverkey = master
            socket.connect(endpoint)
        hello = Hello(session=limb, limbs=(limb,), drivers=("dynamixel",))
        self.says = [hello, Command(client=limb, id=1, name=command)]
        self.heard = set()

    def attempt(self):
        for message in self.says:
            with suppress(zmq.Again):  # After a failed handshake, a send would block for ever.
                self.requests.send(wire.encode(message), zmq.NOBLOCK)
        for socket in self.requests, self.frames:
            while socket.poll(0):
                self.heard.add(type(wire.decode(socket.recv())))
        return self.heard


@pytest.mark.realtime
def test_only_a_listed_key_commands_serves_a_limb_or_listens(tmp_path):
    cli_here("keygen", "master", "friend", "--folder", tmp_path)
    master, *friend = (
        (tmp_path / name).read_bytes().strip()
        for name in ("master.pub", "friend.pub", "friend.secret")
    )
    address = free_address()
    keyed = [f"--master={address}", f"--key={tmp_path}/friend.secret"]
    with ExitStack() as stack:
        process = stack.enter_context(
            subprocess.Popen(
                [*LIMBCAST, "master", "cmbot", f"--bind={address}", "--key=master.secret"],
                cwd=tmp_path,
                stderr=subprocess.PIPE,
                text=True,
            )
        )
        stack.callback(process.terminate)
        assert "listens on" in process.stderr.readline()
        context = zmq.Context()
        stack.callback(context.destroy, linger=0)
        other = zmq.curve_keypair()
        strangers = [
            Peer(context, address, "left_front", "estop"),
            Peer(context, address, "left_middle", "estop", other, master),
            Peer(context, address, "left_rear", "estop", (friend[0], other[1]), master),
            Peer(context, address, "right_front", "estop", friend, other[0]),
        ]
        welcome = Peer(context, address, "right_rear", "ping", friend, master)
        wait_for(lambda: welcome.attempt() == {Welcome, Reply, Frame})
        for _ in range(20):
            assert [peer.attempt() for peer in strangers] == [set()] * 4
            time.sleep(0.05)

        status = cli_json("status", *keyed)
        assert status["state"] != "estop"
        assert [name for name, limb in status["limbs"].items() if limb["slave"]] == ["right_rear"]
        assert cli_json("estop", *keyed)["state"] == "estop"
