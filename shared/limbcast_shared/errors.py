"""Every error that limbcast raises on purpose. Each message names the cause and the way out."""

import difflib
import importlib.util
import shlex
import sys
from collections.abc import Iterable


class LimbcastError(Exception):
    """The root of limbcast's errors."""

    kind = "fault"
    exit_status = 4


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


def error_of(kind: str, message: str) -> LimbcastError:
    """Rebuild an error that crossed the wire."""
    classes = {cls.kind: cls for cls in (BadInput, Refused, Unreachable, NoConnection)}
    return classes.get(kind, Fault)(message)


def unknown(what: str, name: str, valid: Iterable[str]) -> BadInput:
    """The error for a wrong name, with the nearest right one or else all of them."""
    names = list(valid)
    close = difflib.get_close_matches(name.lower(), names, n=1)
    hint = f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(names) or 'none'}"
    return BadInput(f"unknown {what} {name!r}: {hint}")


def pick_name(what: str, name: str, valid: Iterable[str]) -> str:
    """The valid name that `name` spells in any letter case."""
    names = list(valid)
    for candidate in names:
        if candidate.casefold() == name.casefold():
            return candidate
    raise unknown(what, name, names)


def install_command(extra: str) -> str:
    """It names this environment's pip, which finds the extra in the installed limbcast."""
    return f"{shlex.quote(sys.executable)} -m pip install 'limbcast[{extra}]'"


def require(module: str, extra: str) -> None:
    """Answer a missing optional dependency with its install command."""
    if importlib.util.find_spec(module) is None:
        raise BadInput(f"this needs {module}: {install_command(extra)}")
