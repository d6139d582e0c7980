"""A sensor's thread, as a slave in real time has it, with a driver that hangs."""

import queue
import threading
from types import SimpleNamespace

import pytest

from limbcast_shared.files.robot.loader import load_robot
from limbcast_slave.sensors import sensor_reader
from limbcast_slave.sensors.sensor_poller import SensorPoller

PATIENCE = 30  # In seconds. Only a test that fails waits for this long.
TICK = 0.02


class HangingSwitch:
    """The driver and the line of one switch. Each read hangs until `answer` is called."""

    def __init__(self, monkeypatch):
        self.time, self.closed = 0.0, threading.Event()
        self._reads_begun, self._answers = threading.Semaphore(0), queue.Queue()
        line = SimpleNamespace(now=lambda: self.time, close=self.closed.set)
        monkeypatch.setattr(sensor_reader, "open_sensors", lambda *_: (line, self))
        switch = load_robot("scout").legs[0].foot_switch
        self.name, self.poller = switch.name, SensorPoller([switch], None, in_background=True)
        self.tick()
        self._wait_for_read()

    def read(self):
        self._reads_begun.release()
        return self._answers.get(timeout=PATIENCE)

    def tick(self, count=1):
        """Poll as a slave does, and give the switch's state."""
        for _ in range(count):
            self.time += TICK
            self.poller.start_poll(self.time, TICK / 2)
            self.poller.finish_poll()
        return self.poller.is_pressed(self.name)

    def answer(self, is_pressed):
        """End the read that hangs, and wait until the next one has begun."""
        self.tick()
        self._answers.put([is_pressed])
        self._wait_for_read()

    def end_last_read(self):
        self._answers.put(None)

    def _wait_for_read(self):
        assert self._reads_begun.acquire(timeout=PATIENCE)


@pytest.fixture
def switch(monkeypatch):
    switch = HangingSwitch(monkeypatch)
    yield switch
    switch.poller.close()
    switch.end_last_read()
    assert switch.closed.wait(PATIENCE)


def test_ticks_go_on_while_a_driver_hangs_and_the_sensor_fails_until_it_answers(switch):
    switch.answer(True)
    assert switch.tick() is True
    assert switch.tick(5) is None
    assert switch.poller.fault is None
    switch.tick(20)
    assert "no new readings" in switch.poller.fault

    switch.answer(False)
    assert switch.tick() is False
    assert switch.poller.fault is None


def test_a_driver_that_never_answers_has_failed_after_two_seconds(switch):
    switch.tick(95)
    assert switch.poller.fault is None
    switch.tick(10)
    assert "no new readings" in switch.poller.fault


def test_closing_does_not_wait_for_a_driver_and_the_port_is_released_once_it_returns(switch):
    switch.poller.close()
    assert not switch.closed.is_set()
    switch.end_last_read()
    assert switch.closed.wait(PATIENCE)
