"""Hands on a robot on the virtual clock. The gamepad is one of SDL's virtual devices."""

import ctypes
from contextlib import closing
from pathlib import Path
from unittest import mock

import pytest

from limbcast.apps.teleop.gamepad import Gamepad, controller, pygame
from limbcast.apps.teleop.keyboard import Keyboard
from limbcast.apps.teleop.pilot import CENTRE, Pilot
from limbcast.client.robot_base import channel_of
from on_its_feet import PHANTOMX_STANDING
from support import rig_of

pytestmark = pytest.mark.xdist_group("teleop")

FORWARD = (1, 0, 0)


class Bench:
    def __init__(self, rig):
        self.rig, self.client, self.other = rig, rig.client(), rig.client()
        self.other.stand()
        self.pilot = Pilot(self.client)

    def run(self, seconds, action=lambda: None):
        for _ in range(round(seconds / 0.1)):
            action()
            self.rig.run(0.1)
        return self.other.status()

    def hold(self, stick, seconds=0.3, source="tab"):
        return self.run(seconds, lambda: self.pilot.steer(source, stick))


@pytest.fixture(scope="module")
def rig():
    return rig_of("phantomx", start=PHANTOMX_STANDING)


@pytest.fixture
def bench(rig):
    bench = Bench(rig)
    yield bench
    bench.client.close()


def test_a_hand_that_goes_quiet_stops_the_robot_and_must_start_afresh(bench):
    assert bench.hold(FORWARD)["velocity"][0] > 0.05
    assert bench.run(0.6)["velocity"] == [0, 0, 0]
    assert "went quiet" in bench.pilot.message
    assert bench.hold(FORWARD)["velocity"] == [0, 0, 0]
    bench.hold(CENTRE, 0.1)
    assert bench.hold(FORWARD)["state"] == "walking"


def test_a_stick_that_is_still_held_undoes_no_stop(bench):
    bench.hold(FORWARD)
    channel_of(bench.other).request("stop")
    assert bench.hold((0.5, 0, 0))["velocity"] == [0, 0, 0]
    bench.hold(CENTRE, 0.1)
    assert bench.hold(FORWARD)["state"] == "walking"
    bench.pilot.send("estop")
    bench.pilot.send("resume")
    assert bench.hold(FORWARD)["state"] == "holding"


def test_a_second_tab_neither_takes_over_nor_lets_go(bench):
    def both(second):
        bench.pilot.steer("first", FORWARD)
        bench.pilot.steer("second", second)

    assert bench.run(0.3, lambda: both(CENTRE))["velocity"][0] > 0
    assert bench.run(0.3, lambda: both((-1, 0, 0)))["velocity"][0] > 0


def test_keys_walk_while_they_repeat(bench):
    keys = Keyboard(bench.pilot)

    def typing(text, seconds=0.3):
        return bench.run(seconds, lambda: keys.step(text, bench.rig.time))

    assert typing("\x1b[A")["velocity"][0] > 0.05
    vx, _, turn = typing("d")["velocity"]
    assert vx > 0 > turn
    assert typing("", 0.5)["state"] == "walking"
    assert typing("", 0.4)["velocity"] == [0, 0, 0]
    assert typing("3Z")["velocity"] == pytest.approx([0, 0.35 * bench.pilot.full_speed, 0])
    assert typing(" ", 0.1)["velocity"] == [0, 0, 0]


@pytest.mark.parametrize(
    ("pieces", "commands", "stick"),
    [
        (["\x1b", "[", "A"], [], FORWARD),
        (["\x1b[[A", "\x1bOP", "\x1b[15~"], [], CENTRE),  # Function keys.
        (["\x1b", "x", "\x1b[", "x"], ["estop", "estop"], CENTRE),
        (["run -w"], ["stop"], CENTRE),
    ],
)
def test_torn_keys_and_pasted_text_start_nothing_else(pieces, commands, stick):
    pilot = mock.Mock(spec=Pilot)
    keys = Keyboard(pilot)
    for piece in pieces:
        keys.step(piece, 0)
    assert pilot.send.mock_calls == list(map(mock.call, commands))
    assert {call.args[1] for call in pilot.steer.mock_calls} == {CENTRE, stick}


class VirtualPad:
    def __init__(self):
        maps = Path("/proc/self/maps")
        if not maps.exists():
            pytest.skip("SDL's library is found through Linux's /proc")
        library = next(path for path in maps.read_text().split() if "/libSDL2-2" in path)
        self.sdl = ctypes.CDLL(library)
        self.sdl.SDL_JoystickOpen.restype = ctypes.c_void_p
        self.index = self.sdl.SDL_JoystickAttachVirtual(1, 6, 15, 0)  # 1 is a game controller.
        self.stick = ctypes.c_void_p(self.sdl.SDL_JoystickOpen(self.index))

    def axis(self, axis, value):
        assert self.sdl.SDL_JoystickSetVirtualAxis(self.stick, axis, ctypes.c_int16(value)) == 0

    def button(self, button, down):
        assert self.sdl.SDL_JoystickSetVirtualButton(self.stick, button, down) == 0

    def unplug(self):
        assert self.sdl.SDL_JoystickDetachVirtual(self.index) == 0


def test_a_gamepad_steers_and_unplugging_it_stops_the_robot(bench):
    with closing(Gamepad(bench.pilot)) as gamepad:
        if controller.get_count():
            pytest.skip("a real gamepad is plugged in")
        assert gamepad.advice == "plug a gamepad in"

        def run(seconds=0.3):
            return bench.run(seconds, gamepad.step)

        def press(button):
            pad.button(button, 1)
            run(0.1)
            pad.button(button, 0)
            return run(0.2)

        pad = VirtualPad()
        pad.axis(pygame.CONTROLLER_AXIS_LEFTY, -32768)
        assert run()["state"] == "standing"
        assert gamepad.advice == "let go of the sticks"
        pad.axis(pygame.CONTROLLER_AXIS_LEFTY, -3000)
        assert run()["state"] == "standing"

        pad.axis(pygame.CONTROLLER_AXIS_LEFTY, -20000)
        pad.axis(pygame.CONTROLLER_AXIS_LEFTX, 12000)
        pad.axis(pygame.CONTROLLER_AXIS_RIGHTX, -12000)
        vx, vy, turn = run()["velocity"]
        assert min(vx, -vy, turn) > 0
        assert press(pygame.CONTROLLER_BUTTON_DPAD_UP)["pose"][2] == pytest.approx(0.01)
        assert press(pygame.CONTROLLER_BUTTON_RIGHTSHOULDER)["gait"] == "tripod"
        assert "straight only" in bench.pilot.message
        assert press(pygame.CONTROLLER_BUTTON_RIGHTSHOULDER)["gait"] == "evolutionary"
        assert press(pygame.CONTROLLER_BUTTON_A)["velocity"] == [0, 0, 0]
        assert press(pygame.CONTROLLER_BUTTON_B)["state"] == "estop"
        assert press(pygame.CONTROLLER_BUTTON_START)["state"] == "holding"

        for axis in range(3):
            pad.axis(axis, 0)
        run(0.1)
        pad.axis(pygame.CONTROLLER_AXIS_LEFTY, 20000)
        assert any(run()["velocity"][0] < 0 for _ in range(30))  # It finds its stance first.
        pad.unplug()
        assert run(0.2)["velocity"] == [0, 0, 0]
        assert gamepad.advice == "plug a gamepad in"
