"""A stop waits for nothing. The master here is a stand-in that can leave commands unanswered."""

import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from itertools import count

import msgpack
import pytest
import zmq

import limbcast
from limbcast.client.robot import master_channel
from limbcast_shared.transport.address import free_address
from support import wait_for


class StandInMaster:
    def __init__(self):
        self.address = free_address()
        self.commands = []
        self.unanswered = set()
        """The names of the commands whose replies are lost."""
        self.version = 1
        self.is_first_release = False
        """Whether it turns down every protocol but the first."""
        self._running = True
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.ROUTER)
        self._socket.bind(self.address.requests)
        self._thread = threading.Thread(target=self._serve)
        self._thread.start()

    def heard(self, name):
        return [command for command in self.commands if command["name"] == name]

    def close(self):
        self._running = False
        self._thread.join()
        self._context.destroy(linger=0)

    def _serve(self):
        while self._running:
            if self._socket.poll(20):
                peer, data = self._socket.recv_multipart()
                version, _, command = msgpack.unpackb(data[1:])
                if self.is_first_release and version != 1:
                    rejection = [1, "rejection", {"kind": "version", "reason": "too new"}]
                    self._socket.send_multipart([peer, b"\0" + msgpack.packb(rejection)])
                    continue
                is_answered = command["name"] not in self.unanswered
                self.commands.append(command)
                if is_answered:
                    reply = {"id": command["id"], "run": "run", "time": time.monotonic()}
                    data = b"\0" + msgpack.packb([self.version, "reply", reply])
                    self._socket.send_multipart([peer, data])


@pytest.fixture
def master():
    with closing(StandInMaster()) as master:
        yield master


@pytest.fixture
def channel(master):
    with closing(master_channel(master.address)) as channel:
        yield channel


@pytest.fixture
def threads():
    pool = ThreadPoolExecutor()
    yield pool
    pool.shutdown(wait=False)


@contextmanager
def signal_at_line(number, handler):
    """Raise a real signal before the `number`th line that this thread runs in limbcast."""
    lines, raised = count(), []

    def trace(frame, event, _):
        if not frame.f_globals.get("__name__", "").startswith("limbcast"):
            return None
        if event == "line" and next(lines) == number:
            raised.append(number)
            signal.raise_signal(signal.SIGUSR1)
        return trace

    previous_handler = signal.signal(signal.SIGUSR1, lambda *_: handler())
    previous_trace = sys.gettrace()
    sys.settrace(trace)
    try:
        yield raised
    finally:
        sys.settrace(previous_trace)
        signal.signal(signal.SIGUSR1, previous_handler)


@pytest.mark.parametrize("name", ["estop", "stop", "hold", "heartbeat", "job", "status"])
def test_no_request_waits_for_a_lost_reply(master, channel, threads, name):
    master.unanswered = {"move"}
    move = threads.submit(channel.request, "move")
    wait_for(lambda: master.heard("move"))
    channel.request(name)
    assert not move.done()
    assert len(master.heard("move")) == 1


@pytest.mark.timeout(60)
@pytest.mark.parametrize("interrupted", ["move", "stop"])
def test_a_signal_handler_can_stop_at_any_line_of_a_request(master, channel, interrupted):
    def handler():
        for name in ("estop", "job", "status"):
            channel.request(name)

    for line in count():
        with signal_at_line(line, handler) as raised, suppress(limbcast.Refused):
            channel.request(interrupted)
        if not raised:
            break
        assert len({command["id"] for command in master.heard("estop")}) == line + 1
    assert line > 10


@pytest.mark.timeout(60)
def test_a_signal_handler_can_stop_and_close_at_any_line_of_close(master):
    for line in count():
        channel = master_channel(master.address)

        def handler(channel=channel):
            channel.request("stop")
            channel.request("job")
            channel.close()

        with signal_at_line(line, handler) as raised:
            channel.close()
        if not raised:
            break
        assert len({command["client"] for command in master.heard("stop")}) == line + 1
    assert line > 4
    with pytest.raises(limbcast.Fault, match="has been closed"):
        channel.request("stop")


def test_a_request_torn_at_any_line_leaves_the_channel_whole(master, channel):
    for line in count():
        torn = signal_at_line(line, lambda: signal.default_int_handler(signal.SIGINT, None))
        with torn as raised, suppress(KeyboardInterrupt):
            channel.request("move")
        channel.request("estop")
        if not raised:
            break
    assert line > 10
    assert len({command["id"] for command in master.heard("estop")}) == line + 1


@pytest.mark.parametrize("stop", ["stop", "estop"])
def test_a_move_that_was_waiting_when_the_stop_went_out_is_never_sent(
    master, channel, threads, stop
):
    master.unanswered = {"ping"}  # A move waits for a reply that it can echo.
    move = threads.submit(channel.request, "move")
    wait_for(lambda: master.heard("ping"))
    channel.request(stop)
    master.unanswered = set()
    with pytest.raises(limbcast.Refused, match=f"overruled by `{stop}`"):
        move.result()
    channel.request("stand")
    assert not master.heard("move")
    assert master.heard("stand")[0]["id"] > master.heard(stop)[0]["id"]
    assert len({command["client"] for command in master.commands}) == 1


@pytest.mark.parametrize("name", ["estop", "hold", "heartbeat"])
def test_a_stop_or_a_heartbeat_is_repeated_until_it_is_answered(master, channel, threads, name):
    master.unanswered = {name}
    request = threads.submit(channel.request, name)
    wait_for(lambda: len(master.heard(name)) > 1 or request.done())
    master.unanswered = set()
    assert request.result() == {}


def test_close_sees_a_stop_through(master, channel, threads):
    master.unanswered = {"estop"}
    estop = threads.submit(channel.request, "estop")
    wait_for(lambda: master.heard("estop"))
    closed = threads.submit(channel.close)
    sent = len(master.heard("estop"))
    wait_for(lambda: len(master.heard("estop")) > sent + 1)
    assert not closed.done()
    master.unanswered = set()
    assert estop.result() == {}


def test_arguments_that_cannot_be_sent_fail_only_their_own_request(channel):
    with pytest.raises(TypeError):
        channel.request("move", goal=object())
    assert channel.request("estop") == {}


def test_it_falls_back_to_protocol_1_and_moves_the_robot_only_once(master, channel):
    master.is_first_release = True
    assert channel.request("stand") == channel.request("estop") == {}
    [stand] = master.heard("stand")
    assert stand.keys() == {"client", "id", "name", "args", "run", "seen"}
    assert stand["run"] == "run"


def test_a_reply_in_another_version_is_named(master, channel):
    master.version = 3
    with pytest.raises(limbcast.LimbcastError, match="version 3 met versions 1 to 2"):
        channel.request("status")
