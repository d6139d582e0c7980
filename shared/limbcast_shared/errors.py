"""The errors that limbcast raises on purpose.

Each message names the cause and the way out, for a person to read. For a program, an error also
says which limb and joint it concerns, and which value broke which limit.
"""

import difflib
import importlib.util
import math
import shlex
import sys
from collections.abc import Iterable
from typing import Any, Self


class LimbcastError(Exception):
    """The base class of limbcast's errors.

    Each of `limb`, `joint`, `value` and `limit` is None where it does not apply.

    Attributes:
        limb: The name of the limb that the error concerns.
        joint: The name of the joint, within that limb.
        value: The number that was asked for or measured, in SI units (m, rad, s and so on).
        limit: The bound that `value` broke, in the same unit.
        kind: The name that stands for the class on the wire and in the command line's JSON.
        exit_status: What the command line exits with.
    """

    kind = "fault"
    exit_status = 4

    def __init__(
        self,
        *args: object,
        limb: str | None = None,
        joint: str | None = None,
        value: float | None = None,
        limit: float | None = None,
    ) -> None:
        """Take the message, as any exception does, and the details that apply."""
        super().__init__(*args)
        self.limb = limb
        self.joint = joint
        self.value = None if value is None else float(value)
        self.limit = None if limit is None else float(limit)

    @property
    def details(self) -> dict[str, Any]:
        """Those of `limb`, `joint`, `value` and `limit` that apply, as keyword arguments.

        Send them along in a message, or hand them to another error:
        `Fault(f"stopped: {error}", **error.details)`. A number that is not finite is left out,
        because neither a message nor JSON may hold one.
        """
        names = {"limb": self.limb, "joint": self.joint}
        numbers = {"value": self.value, "limit": self.limit}
        return {key: name for key, name in names.items() if name is not None} | {
            key: x for key, x in numbers.items() if x is not None and math.isfinite(x)
        }

    def with_context(self, context: str, **details: Any) -> Self:
        """Make an error of the same class, whose message is "`context`: this message".

        Args:
            context: What was being done, or to what, such as "job 3" or a limb's name.
            **details: Details that the caller knows. Those of this error take precedence.
        """
        return type(self)(f"{context}: {self}", **(details | self.details))


class BadInput(LimbcastError):
    """An argument or a file is wrong. Nothing moved."""

    kind = "bad_input"
    exit_status = 2


class Refused(LimbcastError):
    """The request is well formed, but the robot cannot or may not do it now. Nothing moved."""

    kind = "refused"
    exit_status = 3


class Unreachable(Refused):
    """No joint angles within the limits reach the target."""

    kind = "unreachable"


class Fault(LimbcastError):
    """Hardware, a process or the link failed, or the emergency stop was pressed."""


class NoConnection(Fault):
    """The other side does not answer."""

    kind = "no_connection"


def error_of(kind: str, message: str, **details: Any) -> LimbcastError:
    """Rebuild an error that crossed the wire.

    Args:
        kind: The `kind` of the original. One that is not known here gives a `Fault`.
        message: Its message.
        **details: Its `details`.
    """
    classes = {cls.kind: cls for cls in (BadInput, Refused, Unreachable, NoConnection)}
    return classes.get(kind, Fault)(message, **details)


def unknown(what: str, name: str, valid: Iterable[str]) -> BadInput:
    """Make the error for a wrong name. It suggests the nearest valid name, or lists them all.

    Args:
        what: What the name should have named, such as "limb".
        name: The wrong name.
        valid: The names to choose from.
    """
    names = list(valid)
    close = difflib.get_close_matches(name.lower(), names, n=1)
    hint = f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(names) or 'none'}"
    return BadInput(f"unknown {what} {name!r}: {hint}")


def pick_name(what: str, name: str, valid: Iterable[str]) -> str:
    """Give the name in `valid` that equals `name`, apart from letter case.

    Raises:
        BadInput: There is none. `unknown` makes the error, and describes the arguments.
    """
    names = list(valid)
    for candidate in names:
        if candidate.casefold() == name.casefold():
            return candidate
    raise unknown(what, name, names)


def install_command(extra: str) -> str:
    """Give the shell command that installs an extra: a set of optional dependencies, such as "sim".

    The command runs the pip of this Python environment, which looks the extra up in the limbcast
    that is already installed there.
    """
    return f"{shlex.quote(sys.executable)} -m pip install 'limbcast[{extra}]'"


def require(module: str, extra: str) -> None:
    """Check that an optional dependency is installed, without importing it.

    Args:
        module: The dependency's import name.
        extra: The extra of limbcast that brings it.

    Raises:
        BadInput: It is missing. The message gives the command that installs it.
    """
    if importlib.util.find_spec(module) is None:
        raise BadInput(f"this needs {module}: {install_command(extra)}")
