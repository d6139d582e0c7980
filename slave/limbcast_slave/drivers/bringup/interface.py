"""What a family's bring-up functions are given, and what they give back.

Bring-up is getting new hardware to work, with the commands `scan`, `set-servo`, `check` and
`calibrate`. A device family supplies one function for each that it supports.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

Ask = Callable[[str], str]
"""Shows a prompt, and gives the line that the user then types."""
Say = Callable[[str], None]
"""Shows a line to the user."""


@dataclass(frozen=True, kw_only=True)
class FoundServo:
    """A servo that answers on a port. Whatever it does not tell is None.

    Attributes:
        id: The id that it answers to.
        baud: The rate at which it answers.
        model: The name of its model.
        protocol: The version of its protocol, in a family that has several.
        return_delay: How long it waits before each reply (s).
        voltage: Its supply (V).
        temperature: Its temperature (°C).
        note: What is odd about it.
    """

    id: int
    baud: int
    model: str | None = None
    protocol: int | None = None
    return_delay: float | None = None
    voltage: float | None = None
    temperature: float | None = None
    note: str | None = None


@dataclass(frozen=True, kw_only=True)
class ServoChange:
    """What `limbcast set-servo` asks for. None and False leave a setting as it is.

    Attributes:
        id: The new id.
        baud: The new baud rate.
        return_delay: How long the servo is to wait before each reply (s).
        joint_mode: Return to plain position control over the servo's whole travel.
        reboot: Restart the servo, which clears a hardware alert.
        clear_offset: Set Homing Offset, which the servo adds to its position, to 0.
        clear_secondary_id: Switch off the second id whose commands the servo also obeys.
    """

    id: int | None = None
    baud: int | None = None
    return_delay: float | None = None
    joint_mode: bool = False
    reboot: bool = False
    clear_offset: bool = False
    clear_secondary_id: bool = False


class Finding(NamedTuple):
    """Something that `check` has found. With an error, the robot will not run."""

    severity: Literal["error", "warning"]
    problem: str
    fix: str


@dataclass
class LineReport:
    """The result of checking one port, which the family's `check` fills in.

    Attributes:
        port: The port to open.
        baud: The robot file's rate.
        expected_ids: The ids that the robot file has on this port.
        found_ids: The expected ids that answer.
        read_time: The measured time for reading one position (s), if known.
        max_rate: How often the line could carry every goal and every position (Hz), if known.
        findings: What is wrong.
        servos_reply: False if only their controller can answer, as with PWM servos.
    """

    port: str
    baud: int
    expected_ids: list[int]
    found_ids: list[int] = field(default_factory=list)
    read_time: float | None = None
    max_rate: float | None = None
    findings: list[Finding] = field(default_factory=list)
    servos_reply: bool = True

    def error(self, problem: str, fix: str | None = None) -> None:
        """Report what keeps the robot from running.

        Args:
            problem: What is wrong.
            fix: What the user should do. Without it, `problem` is a message that gives the cause,
                a colon and the way out, as those of limbcast's errors do.
        """
        if fix is None:
            problem, colon, fix = problem.rpartition(": ")
            if not colon:
                problem, fix = fix, "see the manual of the device"
        self.findings.append(Finding("error", problem, fix))

    def warning(self, problem: str, fix: str) -> None:
        """Report something that the user should mend, although the robot can run."""
        self.findings.append(Finding("warning", problem, fix))
