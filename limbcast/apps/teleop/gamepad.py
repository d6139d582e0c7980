"""A gamepad, through SDL, which gives every common make the same layout."""

import math
import os
from collections.abc import Callable
from functools import partial

from limbcast.apps.teleop.pilot import CENTRE, Pilot

os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")
os.environ.setdefault("SDL_VIDEODRIVER", "dummy")  # SDL's events need a display, but no screen.
os.environ.setdefault("SDL_JOYSTICK_ALLOW_BACKGROUND_EVENTS", "1")
os.environ.setdefault("SDL_NO_SIGNAL_HANDLERS", "1")

import pygame
from pygame._sdl2 import controller

HELP = """\
left stick  walk    right stick  turn    A  stop    B  EMERGENCY STOP    Start  resume
Y  stand up    X  sit    RB  next gait    pad ↑ ↓  height"""

_DEAD_ZONE = 0.15
_FULL = 32767
_AXES = (pygame.CONTROLLER_AXIS_LEFTY, pygame.CONTROLLER_AXIS_LEFTX, pygame.CONTROLLER_AXIS_RIGHTX)


class Gamepad:
    """The first pad that is plugged in, now or later."""

    def __init__(self, pilot: Pilot) -> None:
        self._pilot = pilot
        self._pad: controller.Controller | None = None
        self._centred = False
        self._buttons: dict[int, Callable[[], None]] = {
            pygame.CONTROLLER_BUTTON_A: partial(pilot.order, "stop"),
            pygame.CONTROLLER_BUTTON_B: partial(pilot.order, "estop"),
            pygame.CONTROLLER_BUTTON_START: partial(pilot.order, "resume"),
            pygame.CONTROLLER_BUTTON_Y: partial(pilot.order, "stand"),
            pygame.CONTROLLER_BUTTON_X: partial(pilot.order, "sit"),
            pygame.CONTROLLER_BUTTON_RIGHTSHOULDER: pilot.next_gait,
            pygame.CONTROLLER_BUTTON_DPAD_UP: partial(pilot.change_height, 1),
            pygame.CONTROLLER_BUTTON_DPAD_DOWN: partial(pilot.change_height, -1),
        }
        pygame.display.init()
        controller.init()

    @property
    def trouble(self) -> str | None:
        if self._pad is not None:
            return None if self._centred else "let go of the sticks"
        if controller.get_count():
            return "SDL does not know this gamepad's layout: set SDL_GAMECONTROLLERCONFIG"
        return "plug a gamepad in"

    def step(self) -> None:
        presses = [e.button for e in pygame.event.get() if e.type == pygame.CONTROLLERBUTTONDOWN]
        if self._pad is not None and not self._pad.attached():
            self._pad.quit()
            self._pad = None
        if self._pad is None:
            self._pilot.steer(self, CENTRE)
            known = filter(controller.is_controller, range(controller.get_count()))
            self._pad, self._centred = next(map(controller.Controller, known), None), False
            return
        for button in presses:
            if button in self._buttons:
                self._buttons[button]()
        x, y, turn = (_deflection(-self._pad.get_axis(axis) / _FULL) for axis in _AXES)
        # A stick that was held over while it was plugged in must not start a walk.
        self._centred |= (x, y, turn) == CENTRE
        self._pilot.steer(self, (x, y, turn) if self._centred else CENTRE)

    def close(self) -> None:
        if self._pad is not None:
            self._pad.quit()
        controller.quit()
        pygame.quit()


def _deflection(value: float) -> float:
    return math.copysign(max(abs(value) - _DEAD_ZONE, 0) / (1 - _DEAD_ZONE), value)
