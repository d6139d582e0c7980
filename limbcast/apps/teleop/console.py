"""The loop of `limbcast teleop`: it reads the keys and the gamepad, and prints the status."""

import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from typing import Any

from limbcast.apps.teleop import keyboard
from limbcast.apps.teleop.pilot import Pilot
from limbcast.client.robot_base import RobotBase, model_of
from limbcast_shared.errors import BadInput, Refused

_INPUT_PERIOD = 0.03  # Seconds between two readings of the keys and the gamepad.
_STATUS_PERIOD = 0.2  # Seconds between two requests for the robot's status.


def run_teleop(
    robot: RobotBase,
    stop: threading.Event,
    headline: Callable[[Any], str],
    *,
    use_gamepad: bool,
    full_speed: float | None,
) -> None:
    """Steer a robot's legs until the user quits.

    Args:
        robot: The connection to the master.
        stop: Also ends the call when it is set.
        headline: Turns the robot's status into a line for the user.
        use_gamepad: Read a gamepad beside the keys.
        full_speed: The speed (m/s) with a stick pushed all the way. None suits the robot's size.

    Raises:
        BadInput: The robot has no legs.
    """
    if not (model := model_of(robot)).legs:
        raise BadInput(f"{model.name} does not walk: drag its arms in `limbcast view`")
    pilot = Pilot(robot)
    pilot.full_speed = full_speed or pilot.full_speed
    keys, gamepad, has_terminal = keyboard.Keyboard(pilot), None, sys.stdin.isatty()
    with ExitStack() as devices:
        if use_gamepad:
            from limbcast.apps.teleop.gamepad import HELP, Gamepad

            gamepad = devices.enter_context(closing(Gamepad(pilot)))
            print(HELP)
        if has_terminal:
            devices.enter_context(keyboard.unbuffered_keys(sys.stdin.fileno()))
            print(keyboard.HELP)
        last_line, status_time = "", 0.0
        while not (stop.is_set() or keys.wants_to_quit):
            if has_terminal:
                keys.step(keyboard.read_keys(sys.stdin.fileno(), _INPUT_PERIOD), time.monotonic())
            else:
                time.sleep(_INPUT_PERIOD)
            if gamepad is not None:
                gamepad.step()
            if time.monotonic() > status_time + _STATUS_PERIOD:
                status_time, status = time.monotonic(), robot.status()
                advice = gamepad.advice if gamepad else None
                note = status["fault"] or pilot.message or advice or status["notice"]
                line = headline(status) + (f" ({note})" if note else "")
                if line != last_line:
                    with suppress(OSError):  # The terminal is gone, and we are about to end.
                        print(last_line := line, flush=True)
        if pilot.is_driving:
            pilot.send("stop")
            with suppress(Refused):
                robot.stop()  # Unlike the pilot, this waits until the robot is at rest.
