"""The loop of `limbcast teleop`."""

import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress

from limbcast.apps.teleop import keyboard
from limbcast.apps.teleop.pilot import Pilot
from limbcast.client.robot_base import RobotBase
from limbcast_shared.errors import BadInput, Refused
from limbcast_shared.protocol.description import robot_from_description
from limbcast_shared.protocol.results import Status

_TURN = 0.03
_REPORT_PERIOD = 0.2


def teleop(
    robot: RobotBase,
    stop: threading.Event,
    headline: Callable[[Status], str],
    *,
    gamepad: bool,
    speed: float | None,
) -> None:
    """Until `stop` is set or the user quits. The keys work beside a gamepad, too."""
    model = robot_from_description(robot.describe())
    if model.body is None:
        raise BadInput(f"{model.name} does not walk: drag its arms in `limbcast view`")
    pilot = Pilot(robot, model)
    pilot.speed = speed or pilot.speed
    keys, pad, terminal = keyboard.Keyboard(pilot), None, sys.stdin.isatty()
    with ExitStack() as stack:
        if gamepad:
            from limbcast.apps.teleop.gamepad import HELP, Gamepad

            pad = stack.enter_context(closing(Gamepad(pilot)))
            print(HELP)
        if terminal:
            stack.enter_context(keyboard.single_keys(sys.stdin.fileno()))
            print(keyboard.HELP)
        shown, reported = "", 0.0
        while not (stop.is_set() or keys.quit):
            if terminal:
                keys.step(keyboard.typed(sys.stdin.fileno(), _TURN), time.monotonic())
            else:
                time.sleep(_TURN)
            if pad is not None:
                pad.step()
            if time.monotonic() > reported + _REPORT_PERIOD:
                reported, status = time.monotonic(), robot.status()
                note = status["fault"] or pilot.message or (pad and pad.trouble) or status["notice"]
                line = headline(status) + (f" ({note})" if note else "")
                if line != shown:
                    with suppress(OSError):  # The terminal is gone, and we are about to end.
                        print(shown := line, flush=True)
        if pilot.driving:
            pilot.order("stop")
            with suppress(Refused):
                robot.stop()
