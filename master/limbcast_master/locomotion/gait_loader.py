"""Finds and loads a gait: one that is built in, one that is installed, or a user's file.

A user's file is either Python that defines `gait(walker, velocity)`, or TOML with the parameters of
a periodic gait. `find_gait` runs in the master's own process, and only reads the file. `load_gait`
runs in the planning worker, a separate process. So code is only ever read from the master's own
disk, and only run in that worker.
"""

import importlib
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from importlib.metadata import entry_points
from itertools import count
from pathlib import Path
from types import ModuleType

from limbcast_gaits.catalogue import BUILT_IN
from limbcast_gaits.cycle import Gait
from limbcast_gaits.gait_file import parse_gait
from limbcast_shared.errors import BadInput, LimbcastError, Refused, pick_name
from limbcast_shared.files.text_files import read_text

ENTRY_POINTS = "limbcast.gaits"
"""The group of entry points under which packages offer gaits."""
_FILE_SUFFIXES = (".py", ".toml")


@dataclass(frozen=True)
class GaitSource:
    """A gait in a form that can be sent to the planning worker.

    Attributes:
        name: The name of the gait, or of its file.
        path: Its file, if it has one.
        text: The file as it was when the gait was chosen, so a later edit changes no running walk.
        serial_number: Differs each time that a gait is chosen. `load_gait` caches by source, so
            choosing a gait again loads it afresh.
    """

    name: str
    path: Path | None = None
    text: str = ""
    serial_number: int = field(default_factory=count().__next__)


def find_gait(name: str, folder: Path, hint: str | None = None) -> GaitSource:
    """Look a gait up, without running any of its code.

    Args:
        name: The name of a gait, or the path of a gait's file.
        folder: The master's gaits folder, outside which no file is read.
        hint: Where the client sees the file, which helps if it is on the master's machine.

    Raises:
        BadInput: There is no such file.
        Refused: The file is outside the folder.
    """
    if not name.lower().endswith(_FILE_SUFFIXES):
        return GaitSource(name.lower() if name.lower() in BUILT_IN else name)
    folder = folder.resolve()
    try:
        paths = [(folder / candidate).resolve() for candidate in (hint, name) if candidate]
        allowed = [path for path in paths if path.is_relative_to(folder)]
        found = next((path for path in allowed if path.is_file()), None)
    except (OSError, ValueError, RuntimeError):
        raise BadInput(f"{name!r} is no usable path") from None
    if not allowed:
        raise Refused(
            f"{name} is outside the master's gaits folder {folder}: "
            "copy it there, or start the master with --gaits"
        )
    if found is None:
        raise BadInput(f"there is no {name} in the gaits folder {folder}")
    return GaitSource(found.name, found, read_text(found))


@lru_cache(maxsize=8)
def load_gait(source: GaitSource) -> Gait:
    """Turn a source into a gait. This runs a user's code, so call it only in the worker.

    Raises:
        BadInput: No gait has this name, or the file holds none.
        Refused: The user's code has raised an error. Calling the returned gait may raise this too.
    """
    if source.name in BUILT_IN:
        return BUILT_IN[source.name]
    if source.path and source.path.suffix.lower() == ".toml":
        return parse_gait(source.text, str(source.path))
    with _refusing_errors(source):
        gait = _run_file(source.path, source.text) if source.path else _load_installed(source.name)
    return _refusing_errors(source)(gait)  # As a decorator, it guards every call of the gait.


def _run_file(path: Path, text: str) -> Gait:
    """Run the text of a user's Python file as a module, and give its function `gait`."""
    module = sys.modules["limbcast_user_gait"] = ModuleType("limbcast_user_gait")
    module.__file__ = str(path)
    exec(compile(text, str(path), "exec"), module.__dict__)
    gait: Gait | None = getattr(module, "gait", None)
    if not callable(gait):
        raise BadInput(f"{path} must define `gait(walker, velocity)`")
    return gait


def _load_installed(name: str) -> Gait:
    """Load a gait from a package's entry point. It may have been installed or edited just now."""
    importlib.invalidate_caches()
    installed = {point.name: point for point in entry_points(group=ENTRY_POINTS)}
    point = installed[pick_name("gait", name, [*BUILT_IN, *installed])]
    if point.module in sys.modules:
        importlib.reload(sys.modules[point.module])
    gait: Gait = point.load()
    return gait


@contextmanager
def _refusing_errors(source: GaitSource) -> Iterator[None]:
    """Turn whatever a user's code raises into a refusal that names its line."""
    try:
        yield
    except LimbcastError:
        raise
    except (Exception, SystemExit) as error:
        stack = traceback.extract_tb(error.__traceback__)
        lines = [entry.lineno for entry in stack if entry.filename == str(source.path)]
        place = f" in line {lines[-1]}" if lines else ""
        raise Refused(f"it raised {type(error).__name__}{place}: {error}") from None
