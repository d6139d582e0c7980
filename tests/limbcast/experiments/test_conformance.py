"""Every installed family passes the conformance suite, and drivers with a flaw fail it."""

from contextlib import suppress

import pytest

import limbcast
from limbcast.experiments.conformance import checks
from limbcast_shared.devices.registry import driver_names, load_family
from limbcast_slave.drivers.interface import Reading
from limbcast_slave.drivers.pwm import driver as pwm
from limbcast_slave.drivers.pwm.channel import Channel
from limbcast_slave.drivers.pwm.maestro import Maestro
from pwm_support import arm_file

FAMILIES = [
    name for name in driver_names() if load_family(name).has_port and load_family(name).models
]
FIRST_MODELS = [(name, next(iter(load_family(name).models)).name) for name in FAMILIES]


def arm_with(folder, driver, model):
    changes = [
        ("DS3218", model),
        ("[0, 1, 2]", "[2, 3, 4]"),
        ("ids =", "baud = 115200\nrate_hz = 25\nids ="),
    ]
    if load_family(driver).measures_position:
        changes.append(("rest_deg", "home_deg"))
    return arm_file(folder, driver, *changes)


@pytest.mark.parametrize(("driver", "model"), FIRST_MODELS)
def test_a_family_conforms(driver, model, tmp_path):
    assert limbcast.check_driver(arm_with(tmp_path, driver, model)) == {}


def test_no_other_family_is_left_out():
    """The Katana's homing takes too long for a test. `benchmarks/conformance.py` runs it."""
    assert set(driver_names()) - set(FAMILIES) == {"katana", "virtual"}
    with pytest.raises(limbcast.BadInput, match="virtual has no hardware"):
        limbcast.check_driver("puma560")


def centres_at_torque_on(monkeypatch):
    def switch_on(board, pulses):
        board.set_pulses(dict.fromkeys(pulses, 1500))

    monkeypatch.setattr(Maestro, "switch_on", switch_on)


def overshoots_at_one_end(monkeypatch):
    aim_at = Channel.aim_at

    def overshoot(channel, angle, now):
        pulse = aim_at(channel, angle, now)
        channel.pulse = pulse + max(pulse - 2000, 0) * 0.3
        return channel.pulse

    monkeypatch.setattr(Channel, "aim_at", overshoot)


def ignores_silence(monkeypatch):
    monkeypatch.setattr(pwm, "SILENT_TIME", 1e9)


def hides_a_lost_line(monkeypatch):
    read, send_goals, last = pwm.PwmDriver.read, pwm.PwmDriver._send_goals, {"arm": Reading(None)}

    def read_or_repeat(driver, budget):
        with suppress(limbcast.Fault):
            last.update(read(driver, budget))
        return last

    monkeypatch.setattr(pwm.PwmDriver, "read", read_or_repeat)
    monkeypatch.setattr(pwm.PwmDriver, "_send_goals", suppressing_faults(send_goals))


def suppressing_faults(function):
    def call(*arguments):
        with suppress(limbcast.Fault):
            function(*arguments)

    return call


def resets_the_board_when_it_starts(monkeypatch):
    def reset(board, line, channels):
        super(Maestro, board).__init__(line, channels)
        board.switch_off(channels)

    monkeypatch.setattr(Maestro, "__init__", reset)


@pytest.mark.parametrize(
    ("add_flaw", "check", "words"),
    [
        (centres_at_torque_on, "torque-on", "shoulder jumped by 15° at torque-on"),
        (overshoots_at_one_end, "limits", "beyond its limits"),
        (ignores_silence, "silence", "no fault for silent devices"),
        (hides_a_lost_line, "unplugging", "no fault for an unplugged line"),
        (resets_the_board_when_it_starts, "restart", "torque changed when its slave was restarted"),
    ],
)
def test_a_driver_with_a_flaw_fails(add_flaw, check, words, monkeypatch, tmp_path):
    add_flaw(monkeypatch)
    monkeypatch.setattr(checks, "_CHECKS", {check: checks._CHECKS[check]})  # That saves time.
    assert words in limbcast.check_driver(arm_file(tmp_path, "maestro"))[check]
