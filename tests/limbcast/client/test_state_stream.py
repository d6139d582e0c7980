"""`Robot.stream` on the virtual clock: its pace, slow readers, gaps, and the master's end."""

from contextlib import contextmanager, nullcontext
from functools import partial
from itertools import islice
from unittest.mock import patch

import numpy as np
import pytest

from limbcast import BadInput, Fault, NoConnection, Refused
from limbcast.client.robot_base import channel_of
from limbcast_master.supervisor.subscriptions import LEASE, MAX_SUBSCRIPTIONS
from limbcast_shared.protocol import wire
from support import rig_of


@pytest.fixture
def rig():
    rig = rig_of("puma560")
    rig.run(0.3)
    return rig


@contextmanager
def in_protocol_1():
    """Have clients speak the protocol that has no pushed messages, as before an older master."""
    encode = wire.encode

    def encode_commands_in_1(message, *topic, **version):
        is_command = type(message).__name__ == "Command"
        return encode(message, version=1) if is_command else encode(message, *topic, **version)

    with patch.object(wire, "encode", encode_commands_in_1):
        yield


@pytest.fixture(params=["pushed", "polled"])
def either_way(request):
    with in_protocol_1() if request.param == "polled" else nullcontext():
        yield


def count_calls(owner, name):
    """Give a list that grows by the result of each call of a method."""
    results, method = [], getattr(owner, name)

    def counted(*arguments, **options):
        results.append(method(*arguments, **options))
        return results[-1]

    setattr(owner, name, counted)
    return results


def is_gap(event):
    return event[0] == "fault" and event[2]["kind"] == "gap"


@pytest.mark.parametrize("rate", [0.5, 25, 50])
def test_states_come_at_the_asked_rate(rig, rate, either_way):
    start = rig.time
    times = [state["time"] for state in islice(rig.client().stream(rate), 3 + int(rate))]
    assert times[0] < start + 0.02
    assert np.diff(times) == pytest.approx(1 / rate, abs=0.011)
    assert np.diff(times).mean() == pytest.approx(1 / rate, rel=0.02)


def test_states_are_pushed_and_not_asked_for(rig):
    robot = rig.client()
    requests = count_calls(channel_of(robot), "request")
    states = list(islice(robot.stream(rate=50), 50))
    assert len(requests) <= 4
    assert states[-1]["limbs"]["arm"]["joints"] == robot.status()["limbs"]["arm"]["joints"]
    assert [state["events"] for state in states] == [[]] * 50


@pytest.mark.parametrize("pause", [0.2, 0.9, 2.5])
def test_a_slow_reader_gets_the_newest_state_and_every_event_once(rig, pause, either_way):
    other, sent = channel_of(rig.client()), []

    def send_numbered_command():
        sent.append((f"number{len(sent)}", rig.time))
        with pytest.raises(BadInput):
            other.request(sent[-1][0])

    stream, events = rig.client().stream(events=True), []
    next(stream)
    rig.every(0.02, send_numbered_command)
    for _ in range(2):
        rig.run(pause)
        asked_at = rig.time
        state = next(stream)
        assert state["time"] >= asked_at - 0.041
        events += state["events"]
    names = [content["name"] for kind, _, content in events if kind == "command"]
    assert names == [name for name, _ in sent][: len(names)]
    assert len(names) >= sum(time < state["time"] for _, time in sent)
    assert not any(map(is_gap, events))


def test_a_reader_that_stays_away_costs_nothing_and_learns_of_its_gap(rig):
    stream, busy = rig.client().stream(events=True), channel_of(rig.client())
    next(stream)
    rig.every(1, partial(busy.request, "journal"))  # So the journal overflows instead of pausing.
    rig.every(0.01, partial(busy.request, "abandon"))
    pushed = count_calls(rig.gateway, "next_state_update")
    rig.run(7.5)
    assert 20 < len([update for update in pushed if update]) <= 25 * LEASE + 2
    events = next(stream)["events"]
    [gap] = [index for index, event in enumerate(events) if is_gap(event)]
    assert events[gap + 1][1] - events[gap - 1][1] > 0.2
    assert events[-1][1] > rig.time - 0.1


def test_a_dead_master_ends_the_stream(rig, either_way):
    stream = rig.client().stream()
    next(stream)
    rig.master_running = False
    with pytest.raises(NoConnection, match="no master answers"):
        next(stream)


def test_a_restarted_master_ends_the_stream(rig, either_way):
    stream = rig.client().stream()
    next(stream)
    rig.restart_master()
    with pytest.raises(Fault, match="the master was restarted"):
        next(stream)


def test_the_number_of_streams_is_bounded_and_dead_ones_make_room(rig):
    robot = rig.client()
    for number in range(MAX_SUBSCRIPTIONS):
        channel_of(robot).request("subscribe", subscription=f"dead{number}", rate=5)
    with pytest.raises(Refused, match="streams already"):
        next(robot.stream())
    rig.run(LEASE + 0.3)
    assert next(robot.stream())["robot"] == "puma560"


@pytest.mark.parametrize(("rate", "limit"), [(0, 0.2), (-1, 0.2), (51, 50)])
def test_a_rate_out_of_range_is_refused_at_once(rig, rate, limit):
    with pytest.raises(BadInput, match="rate must be") as raised:
        rig.client().stream(rate)
    assert (raised.value.value, raised.value.limit) == (rate, limit)
