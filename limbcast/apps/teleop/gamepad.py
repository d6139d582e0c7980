"""Steers a robot with a gamepad.

The gamepad is read through pygame, a Python binding of the game library SDL. SDL maps every common
make of gamepad to the same layout of sticks and buttons.
"""

import math
import os
from collections.abc import Callable
from functools import partial

from limbcast.apps.teleop.pilot import CENTRE, Pilot

# SDL and pygame read these when they are imported.
os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")
os.environ.setdefault("SDL_VIDEODRIVER", "dummy")  # SDL's events need a display, but no screen.
os.environ.setdefault("SDL_JOYSTICK_ALLOW_BACKGROUND_EVENTS", "1")
os.environ.setdefault("SDL_NO_SIGNAL_HANDLERS", "1")

import pygame
from pygame._sdl2 import controller

HELP = """\
left stick  walk    right stick  turn    A  stop    B  EMERGENCY STOP    Start  resume
Y  stand up    X  sit    RB  next gait    pad ↑ ↓  height"""

_DEAD_ZONE = 0.15  # The share of a stick's travel that counts as its centre.
_FULL_SCALE = 32767  # What SDL reads from an axis at the end of its travel.
# The axes for forward, left and turn, in that order.
_AXES = (pygame.CONTROLLER_AXIS_LEFTY, pygame.CONTROLLER_AXIS_LEFTX, pygame.CONTROLLER_AXIS_RIGHTX)


class Gamepad:
    """Steers with the first gamepad that is plugged in, now or later."""

    def __init__(self, pilot: Pilot) -> None:
        self._pilot = pilot
        self._device: controller.Controller | None = None
        # Whether the sticks have been at rest since the gamepad was plugged in.
        self._was_centred = False
        self._button_actions: dict[int, Callable[[], None]] = {
            pygame.CONTROLLER_BUTTON_A: partial(pilot.send, "stop"),
            pygame.CONTROLLER_BUTTON_B: partial(pilot.send, "estop"),
            pygame.CONTROLLER_BUTTON_START: partial(pilot.send, "resume"),
            pygame.CONTROLLER_BUTTON_Y: partial(pilot.send, "stand"),
            pygame.CONTROLLER_BUTTON_X: partial(pilot.send, "sit"),
            pygame.CONTROLLER_BUTTON_RIGHTSHOULDER: pilot.next_gait,
            pygame.CONTROLLER_BUTTON_DPAD_UP: partial(pilot.change_height, 1),
            pygame.CONTROLLER_BUTTON_DPAD_DOWN: partial(pilot.change_height, -1),
        }
        pygame.display.init()
        controller.init()

    @property
    def advice(self) -> str | None:
        """What the user must do before the gamepad steers, if anything."""
        if self._device is not None:
            return None if self._was_centred else "let go of the sticks"
        if controller.get_count():
            return "SDL does not know this gamepad's layout: set SDL_GAMECONTROLLERCONFIG"
        return "plug a gamepad in"

    def step(self) -> None:
        """Pass the sticks and the buttons pressed since the last call on to the pilot."""
        presses = [e.button for e in pygame.event.get() if e.type == pygame.CONTROLLERBUTTONDOWN]
        if self._device is not None and not self._device.attached():
            self._device.quit()
            self._device = None
        if self._device is None:
            self._pilot.steer(self, CENTRE)
            known_indices = filter(controller.is_controller, range(controller.get_count()))
            self._device, self._was_centred = (
                next(map(controller.Controller, known_indices), None),
                False,
            )
            return
        for button in presses:
            if button in self._button_actions:
                self._button_actions[button]()
        # SDL counts down and right as positive, and we count forward and left.
        x, y, turn = (_deflection(-self._device.get_axis(axis) / _FULL_SCALE) for axis in _AXES)
        # A stick that was deflected while the gamepad was plugged in must not start a walk.
        self._was_centred |= (x, y, turn) == CENTRE
        self._pilot.steer(self, (x, y, turn) if self._was_centred else CENTRE)

    def close(self) -> None:
        """Release the gamepad, and shut SDL down."""
        if self._device is not None:
            self._device.quit()
        controller.quit()
        pygame.quit()


def _deflection(travel: float) -> float:
    """Rescale a stick's travel (-1 to 1), so that it is 0 in the dead zone and still reaches ±1."""
    return math.copysign(max(abs(travel) - _DEAD_ZONE, 0) / (1 - _DEAD_ZONE), travel)
