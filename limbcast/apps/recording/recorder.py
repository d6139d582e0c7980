"""Records a running robot to a file."""

import time
from collections.abc import Callable
from contextlib import closing
from itertools import chain
from pathlib import Path

from limbcast.client.robot_base import RobotBase, model_of
from limbcast_shared.errors import Fault
from limbcast_shared.files.recording.state_converter import StateConverter
from limbcast_shared.files.recording.writer import RecordingWriter

# Each state brings all events since the last, so a low rate loses none of them.
_STATES_PER_SECOND = 10
_SAVE_PERIOD = 0.5  # Seconds between two saves to disk. A crash loses little more than this.


def record(
    robot: RobotBase, path: Path, is_done: Callable[[float], bool], *, force: bool = False
) -> float:
    """Write all that a robot does to a recording.

    Args:
        robot: The connection to the master.
        path: The new file.
        is_done: Is called after each state with the seconds recorded so far. True ends the call.
        force: Write over a file that exists.

    Returns:
        The seconds that were recorded.

    Raises:
        BadInput: The file exists or cannot be created.
        Fault: The master went away or the disk is full. The file holds what came before.
    """
    model, states = model_of(robot), robot.stream(rate=_STATES_PER_SECOND, events=True)
    converter, first_state = StateConverter(model), next(states)
    start, seconds, saved_seconds = first_state["time"], 0.0, 0.0
    # States carry the master's clock. `time.time() - start` is the date at which that read zero.
    with closing(RecordingWriter(path, model, time.time() - start, force=force)) as writer:
        try:
            for state in chain([first_state], states):
                for new_record in converter.records(state):
                    writer.add(new_record)
                seconds = state["time"] - start
                if is_done(seconds):
                    break
                if seconds >= saved_seconds + _SAVE_PERIOD:
                    writer.save()
                    saved_seconds = seconds
        except Fault as error:
            raise Fault(f"{error}. {path} has the {saved_seconds:.1f} s before") from None
    return seconds
