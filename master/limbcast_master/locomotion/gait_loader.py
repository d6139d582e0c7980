"""Finding a gait: built in, installed, or a file in the master's gaits folder.

Code is only ever read from the master's own disk, and only run in the planning process.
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
from limbcast_gaits.cycle import Cycle, Gait
from limbcast_gaits.gait_file import parse_gait
from limbcast_gaits.walker import Velocity, Walker
from limbcast_shared.errors import BadInput, LimbcastError, Refused, pick_name
from limbcast_shared.files.text_files import read_text

ENTRY_POINTS = "limbcast.gaits"
_SUFFIXES = (".py", ".toml")
_edition = count()


@dataclass(frozen=True)
class GaitSource:
    """A gait in a form that can be sent to the planning process."""

    name: str
    path: Path | None = None
    text: str = ""
    """The file as it was when the gait was chosen: a later edit changes no running walk."""
    edition: int = field(default_factory=lambda: next(_edition))
    """Choosing a gait again loads it again."""

    def load(self) -> Gait:
        return _load(self)


def find_gait(name: str, folder: Path, hint: str | None = None) -> GaitSource:
    """`hint` is where the client sees the file, which helps if it is on the master's machine."""
    if not name.lower().endswith(_SUFFIXES):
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
def _load(source: GaitSource) -> Gait:
    if source.name in BUILT_IN:
        return BUILT_IN[source.name]
    if source.path and source.path.suffix.lower() == ".toml":
        return parse_gait(source.text, str(source.path))
    with _blamed(source):
        gait = _from_file(source.path, source.text) if source.path else _installed(source.name)

    def guarded(walker: Walker, velocity: Velocity) -> Cycle:
        with _blamed(source):
            return gait(walker, velocity)

    return guarded


def _from_file(path: Path, text: str) -> Gait:
    module = sys.modules["limbcast_user_gait"] = ModuleType("limbcast_user_gait")
    module.__file__ = str(path)
    exec(compile(text, str(path), "exec"), module.__dict__)
    gait: Gait | None = getattr(module, "gait", None)
    if not callable(gait):
        raise BadInput(f"{path} must define `gait(walker, velocity)`")
    return gait


def _installed(name: str) -> Gait:
    importlib.invalidate_caches()
    installed = {point.name: point for point in entry_points(group=ENTRY_POINTS)}
    point = installed[pick_name("gait", name, [*BUILT_IN, *installed])]
    if point.module in sys.modules:
        importlib.reload(sys.modules[point.module])
    gait: Gait = point.load()
    return gait


@contextmanager
def _blamed(source: GaitSource) -> Iterator[None]:
    """Turn whatever a user's code raises into a refusal that names its line."""
    try:
        yield
    except LimbcastError:
        raise
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if frame.filename == str(source.path)]
        line = f" in line {own[-1].lineno}" if own else ""
        raise Refused(f"it raised {type(error).__name__}{line}: {error}") from None
