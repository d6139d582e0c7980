"""Finding a gait by name."""

from dataclasses import dataclass
from pathlib import Path

from limbcast_gaits.catalogue import BUILT_IN
from limbcast_gaits.cycle import Gait
from limbcast_shared.errors import pick_name


@dataclass(frozen=True)
class GaitSource:
    """A gait in a form that can be sent to the planning process."""

    name: str

    def load(self) -> Gait:
        return BUILT_IN[self.name]


def find_gait(name: str, folder: Path) -> GaitSource:
    return GaitSource(pick_name("gait", name, BUILT_IN))
