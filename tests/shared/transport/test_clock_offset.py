import random

import pytest

from limbcast_shared.transport.clock_offset import ClockOffset


def trips(clock, offset_at, start, count, delay=lambda: 0.001):
    for sent in (start + 0.1 * i for i in range(count)):
        arrived = sent + delay()
        clock.add(sent, arrived + offset_at(arrived), arrived + delay())


def test_jitter_of_ten_milliseconds_leaves_under_one():
    clock, chance = ClockOffset(), random.Random(0)
    trips(clock, lambda _: 5000.0, 0, 100, lambda: chance.uniform(0.01, 0.03))
    assert clock.offset == pytest.approx(5000, abs=0.001)


def test_it_follows_a_drift_and_a_step():
    clock = ClockOffset()
    assert not clock.known
    trips(clock, lambda time: 500e-6 * time, 0, 1000)
    assert clock.offset == pytest.approx(0.05, abs=0.0015)
    trips(clock, lambda _: -7.0, 100, 1)
    assert clock.known
    assert clock.offset == pytest.approx(-7, abs=0.001)


def test_an_answer_from_a_backlog_does_not_move_it():
    clock = ClockOffset()
    trips(clock, lambda _: 3.0, 0, 10)
    clock.add(1.0, 4.001, 9.0)
    assert clock.offset == pytest.approx(3, abs=0.001)
