"""What `limbcast check` does for a PWM board. It only reads, and it cannot see the servos."""

from collections.abc import Sequence
from contextlib import closing

from limbcast_shared.model.robot import Bus, Limb
from limbcast_slave.drivers.bringup.interface import LineReport
from limbcast_slave.drivers.pwm.board import PwmBoard, board_for
from limbcast_slave.drivers.pwm.supply_monitor import SupplyMonitor
from limbcast_slave.drivers.serial_line import open_line

MAX_GOAL_SHARE = 0.7
"""The share of a line's time that goals may take. The rest is for reading the pulses back."""


def check(limbs: Sequence[Limb], report: LineReport) -> None:
    """Report trouble with the board, its line or its supply, and missing calibration."""
    with closing(open_line(report.port, report.baud)) as line:
        board = board_for(limbs, line)
        state = board.wait_for_state()
    if overload := line_overload(board, limbs[0].bus):
        report.error(overload)
    if state is None:
        report.error(f"no answer from the {board.name}", board.no_answer_advice)
        return
    report.found_ids += board.channels
    if state.error:
        fix = "it is cleared now; if it comes back, stop any other program that uses the board"
        report.warning(f"the {board.name} had flagged {state.error}", fix)
    if problem := SupplyMonitor(limbs[0].bus).problem(state):
        report.error(problem)
    uncalibrated = [
        limb.name
        for limb in limbs
        if not any(servo.settings.get("us_per_deg") for servo in limb.servos)
    ]
    if uncalibrated:
        problem = f"the servos of {', '.join(uncalibrated)} are not calibrated"
        report.warning(f"{problem}, and may be off by 10° or more", "run `limbcast calibrate`")


def line_overload(board: PwmBoard, bus: Bus) -> str | None:
    """Give the cause and the remedy if the line cannot carry the goals at the file's rate."""
    line_time = board.line_time(bus.baud)
    if line_time * bus.rate <= MAX_GOAL_SHARE:
        return None
    return (
        f"at {bus.baud} baud the {board.name} takes its goals {MAX_GOAL_SHARE / line_time:.0f} "
        f"times a second, not {bus.rate:g}: raise its baud rate, or lower `rate_hz`"
    )
