"""Threads share one `Robot`. The master is real and has sockets; the slave is a process."""

import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import pytest

import limbcast
from limbcast.client.robot_base import channel_of
from support import wait_for

pytestmark = pytest.mark.realtime

THREADS = 6


@pytest.fixture(scope="module")
def launched():
    with limbcast.launch("puma560", physics=False) as robot:
        yield robot


@pytest.fixture
def robot(launched):
    with limbcast.connect(launched.address) as robot:
        yield robot
    launched.resume()  # On a busy machine, a starved slave may have tripped a watchdog.


@pytest.fixture
def threads():
    with ThreadPoolExecutor(THREADS) as pool:
        yield pool


def start_slow_move(robot, threads):
    """Give the future of a move that would take many seconds, once the arm is moving."""
    joints = wait_for(lambda: robot.status()["limbs"]["arm"]["joints"])
    move = threads.submit(robot.move, joints=[1.5, *joints[1:]], speed=0.1)
    wait_for(lambda: move.done() or robot.status()["limbs"]["arm"]["goal"])
    return move


def test_each_thread_gets_its_own_answers_and_errors(robot, threads):
    def ask(number):
        times = []
        for state in islice(robot.stream(rate=50), 10):
            with pytest.raises(limbcast.BadInput) as raised:
                robot.move(joints=[0] * 6, speed=2 + number)
            assert raised.value.value == 2 + number
            assert robot.describe()["name"] == robot.status()["robot"] == "puma560"
            times.append(state["time"])
        return times

    for times in threads.map(ask, range(THREADS)):
        assert times == sorted(set(times))
    assert channel_of(robot).inboxes == {}


def test_a_stop_from_another_thread_ends_a_move_and_no_wait(robot, threads):
    move = start_slow_move(robot, threads)
    sleeper = threads.submit(robot.wait, 0.3)
    for stop in [threads.submit(robot.stop) for _ in range(3)]:
        stop.result()
    with pytest.raises(limbcast.Refused, match="overruled by `stop`"):
        move.result()
    assert sleeper.result() is None
    assert robot.status()["state"] != "moving"


def test_a_signal_handler_stops_a_move_while_its_thread_reads_a_stream(robot, threads):
    move = start_slow_move(robot, threads)
    previous = signal.signal(signal.SIGUSR1, lambda *_: robot.stop())
    main = threading.main_thread().ident
    try:
        stream = robot.stream(rate=2)
        next(stream)
        threads.submit(signal.pthread_kill, main, signal.SIGUSR1)
        assert any(state["state"] != "moving" for state in islice(stream, 60))
    finally:
        signal.signal(signal.SIGUSR1, previous)
    with pytest.raises(limbcast.Refused, match="overruled by `stop`"):
        move.result()


def test_a_dropped_stream_frees_its_place_on_the_master(robot):
    """These come faster than their leases run out, so more would be refused."""
    for _ in range(40):
        assert next(robot.stream(rate=0.2))["robot"] == "puma560"


def test_threads_that_close_at_once_shut_down_once(robot, threads):
    shut_downs = []
    shared = limbcast.Robot(channel_of(robot), "", shut_down=lambda: shut_downs.append(1))
    list(threads.map(lambda _: shared.close(), range(THREADS)))
    assert shut_downs == [1]
    with pytest.raises(limbcast.NoConnection, match="closed"):
        shared.status()
