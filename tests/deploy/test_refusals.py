"""What real processes say, and log, when they turn a peer or a message away."""

import shutil
import subprocess
from contextlib import ExitStack, closing, contextmanager
from queue import SimpleQueue

import msgpack
import pytest
import zmq

import limbcast
from limbcast.client.robot import master_channel
from limbcast.client.simulation import simulator_channel
from limbcast_shared.protocol import wire
from limbcast_shared.protocol.messages import Command, Hello, Ping, Telemetry
from limbcast_shared.transport.address import free_address
from limbcast_shared.transport.keys import generate
from limbcast_shared.transport.sockets import Network
from limbcast_slave.process import deliver
from limbcast_slave.slave import Slave
from support import LIMBCAST, cli_here, wait_for

pytestmark = pytest.mark.realtime


@contextmanager
def running(log, *arguments):
    """Run a command, and give a function that waits for some words in its log."""
    with log.open("w") as file:
        process = subprocess.Popen([*LIMBCAST, *arguments], stdout=file, stderr=file)

    def await_log(words):
        wait_for(lambda: words in log.read_text(), 30)
        return log.read_text()

    try:
        yield await_log
    finally:
        process.terminate()
        process.wait()


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    """The master lists `friend`. `stranger` is not listed, and `misled` has a wrong master.pub."""
    root = tmp_path_factory.mktemp("keys")
    owners = {"home": ["master", "friend"], "away": ["stranger"], "other": ["master", "misled"]}
    for folder, names in owners.items():
        for name in names:
            generate(name, root / folder)
    shutil.copy(root / "home/master.pub", root / "away")
    shutil.copy(root / "other/misled.pub", root / "home")
    return root


class Server:
    def __init__(self, stack, folder, role, *options):
        self.address = free_address()
        arguments = role, "puma560", f"--bind={self.address}", *options
        self.await_log = stack.enter_context(running(folder / f"{self.address.port}", *arguments))
        self.await_log("listens on" if role == "master" else "simulating")


@pytest.fixture(scope="module")
def keyed(keys):
    with ExitStack() as stack:
        yield Server(stack, keys, "master", f"--key={keys}/home/master.secret")


@pytest.fixture(scope="module")
def keyless(keys):
    with ExitStack() as stack:
        yield Server(stack, keys, "master")


@pytest.fixture(scope="module")
def simulator(keys):
    with ExitStack() as stack:
        yield Server(stack, keys, "sim", "--no-physics", f"--key={keys}/home/master.secret")


@pytest.fixture(scope="module")
def watch_key(keys):
    cli_here("keygen", "visitor", "--watch", "--folder", keys / "home")
    return str(keys / "home/visitor.secret")


@contextmanager
def dealer(endpoint):
    with Network(free_address()) as network:
        socket = network.connect(zmq.DEALER, endpoint)
        socket.sndtimeo = socket.rcvtimeo = 20_000
        yield socket


def command(name, number=1):
    return wire.encode(Command(client="test", id=number, name=name))


@pytest.mark.parametrize(
    ("server", "key", "told", "logged"),
    [
        ("keyed", None, "requires a key, and none was given", "it has no key"),
        ("keyed", "away/stranger.secret", "does not list this key", "its key is not in"),
        ("keyed", "other/misled.secret", "master.pub is not the key of", "it expects another"),
        ("keyless", "home/friend.secret", "runs without keys", "it offers a key"),
    ],
)
def test_both_sides_name_what_is_wrong_with_a_key(
    request, keys, monkeypatch, server, key, told, logged
):
    master = request.getfixturevalue(server)
    if key:
        monkeypatch.setenv("LIMBCAST_KEY", str(keys / key))
    with pytest.raises(limbcast.Fault, match=told):
        limbcast.connect(str(master.address))
    master.await_log(f"refused 127.0.0.1: {logged}")


def test_a_slave_names_an_unlisted_key_and_joins_once_it_is_listed(keyed, keys, tmp_path):
    secret, public = generate("pi", tmp_path)
    shutil.copy(keys / "home/master.pub", tmp_path)
    options = f"--master={keyed.address}", f"--key={secret}", f"--port={tmp_path}/no-adapter"
    with running(tmp_path / "log", "slave", "--limb=arm", *options) as await_log:
        await_log("does not list this key")
        shutil.copy(public, keys / "home")
        assert await_log("serving arm").count("does not list this key") == 1


def test_a_watch_only_key_reads_and_commands_nothing(keyed, keys, watch_key, monkeypatch):
    assert not (keys / "home/visitor.pub").exists()  # An older master would give that control.
    monkeypatch.setenv("LIMBCAST_KEY", watch_key)
    with closing(master_channel(keyed.address)) as channel:
        for name in ("move", "resume", "hold", "stop", "estop", "limp", "cancel", "brand-new"):
            with pytest.raises(limbcast.Refused, match=f"only watch, so it cannot send `{name}`"):
                channel.request(name)
        assert channel.request("status")["state"] != "estop"
        assert channel.request("describe")["name"] == "puma560"
        assert channel.request("journal")["entries"] == []
        channel.inboxes["mine"] = inbox = SimpleQueue()
        channel.request("subscribe", subscription="mine", rate=25)
        assert inbox.get(timeout=20).state["status"]["robot"] == "puma560"
        assert channel.request("samples", limb="arm", first=0) == {"rows": b""}
    keyed.await_log("refused 127.0.0.1: this key may only watch")


def test_a_watch_only_key_cannot_pose_as_a_slave(keyed, watch_key, monkeypatch):
    monkeypatch.setenv("LIMBCAST_KEY", watch_key)
    messages = [
        Hello(session="s", limbs=("arm",)),
        Ping(session="s", sent=0.0),
        Telemetry(session="s", time=0.0, round_trip=0.0, late_ticks=0, limbs=()),
    ]
    with dealer(keyed.address.requests) as socket:
        for message in messages:
            socket.send(wire.encode(message))
            assert "may only watch" in wire.decode(socket.recv()).reason


def test_a_key_that_is_listed_both_ways_may_only_watch(keyed, keys, monkeypatch):
    secret, public = generate("demoted", keys / "home")
    shutil.copy(public, public.with_suffix(".watch"))
    monkeypatch.setenv("LIMBCAST_KEY", str(secret))
    with limbcast.connect(str(keyed.address)) as robot:  # noqa: SIM117
        with pytest.raises(limbcast.Refused, match="may only watch"):
            robot.estop()


def test_a_watch_only_key_measures_the_simulator_and_no_more(simulator, watch_key, monkeypatch):
    monkeypatch.setenv("LIMBCAST_KEY", watch_key)
    with closing(simulator_channel(simulator.address)) as channel:
        assert "joints" in channel.request("measure", reset=False)
        for name, args in [("inject", {"fault": "clear"}), ("measure", {"reset": True})]:
            with pytest.raises(limbcast.Refused, match="cannot control the simulator"):
                channel.request(name, **args)


@pytest.mark.parametrize("server", ["keyed", "simulator"])
def test_a_server_logs_what_it_drops(request, keys, monkeypatch, server):
    process = request.getfixturevalue(server)
    monkeypatch.setenv("LIMBCAST_KEY", str(keys / "home/friend.secret"))
    endpoint = process.address.requests if server == "keyed" else process.address.simulator
    with dealer(endpoint) as socket:
        for _ in range(50):
            socket.send(b"junk")
        socket.send_multipart([b""] * 1000 + [command("ping")])
        socket.send(b"\0" + msgpack.packb([3, "hello", {}]))
        assert wire.decode(socket.recv()).kind == "version"
    log = process.await_log("from 127.0.0.1: protocol version 3 met versions 1 to 2")
    assert "from 127.0.0.1: it has more than 4 ZeroMQ parts" in log
    assert log.count("from 127.0.0.1: not a limbcast message") <= 2


@pytest.mark.parametrize(
    ("message", "words"),
    [([3, "frame", {}], "version 3 met versions 1 to 2"), ([1, "frame", {}], "the same limbcast")],
)
def test_a_slave_logs_what_it_drops(caplog, message, words):
    deliver(Slave(["arm"], [], open_driver=None), b"arm\0" + msgpack.packb(message), 0.0)
    assert "dropped a message from the master" in caplog.text
    assert words in caplog.text


def test_an_estop_is_not_swallowed_by_the_rate_limit(keyless):
    with (
        dealer(keyless.address.requests) as socket,
        limbcast.connect(str(keyless.address)) as robot,
    ):
        # Small messages use up what the large ones leave of this connection's allowance.
        for data in [bytes(1 << 20)] * 2 + [b"junk"] * 5000 + [command("estop")]:
            socket.send(data)
        wait_for(lambda: robot.status()["state"] == "estop", 10)
    keyless.await_log("from 127.0.0.1: it sends over 1000 messages")
