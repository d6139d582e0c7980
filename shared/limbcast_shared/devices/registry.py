"""Finds the installed device families, through the entry point group `limbcast.drivers`.

An entry point is Python's way for an installed package to announce a plug-in. The built-in families
are registered in limbcast's own `pyproject.toml`, like any others. A family is imported only when
it is asked for, so a broken plug-in does not affect the others.
"""

from functools import cache
from importlib.metadata import EntryPoint, entry_points

from limbcast_shared.devices.family import DeviceFamily, load_reference
from limbcast_shared.errors import BadInput, Fault, pick_name
from limbcast_shared.model.robot import Limb

ENTRY_POINT_GROUP = "limbcast.drivers"
DEFAULT_DRIVER = "dynamixel"
"""The family of a limb whose robot file names none."""


def driver_names() -> list[str]:
    """Give the names of all installed families in alphabetical order, without importing any."""
    return sorted(_entry_points())


@cache
def load_family(driver: str) -> DeviceFamily:
    """Give the family that robot files call `driver`, in any letter case.

    Raises:
        BadInput: No such family is installed, two packages claim the name, or it does not load.
    """
    try:
        name = pick_name("driver", driver, driver_names())
    except BadInput as error:
        raise BadInput(f"{error} (or install the package that provides it)") from None
    entries = _entry_points()[name]
    packages = " and ".join(sorted(entry.dist.name for entry in entries if entry.dist))
    if len(entries) > 1:
        raise BadInput(f"{packages} each provide a driver named {name!r}: uninstall all but one")
    broken = f"the driver {name!r} of the package {packages} is broken"
    try:
        family = load_reference(entries[0].value)
    except Fault as error:
        raise BadInput(f"{broken}: {error}") from error
    if not isinstance(family, DeviceFamily):
        raise BadInput(f"{broken}: its entry point {entries[0].value} is no DeviceFamily")
    return family


def family_of(limb: Limb) -> DeviceFamily:
    """Give the family of a limb's actuators. It raises what `load_family` raises."""
    return load_family(limb.bus.driver)


@cache
def _entry_points() -> dict[str, list[EntryPoint]]:
    by_name: dict[str, list[EntryPoint]] = {}
    for entry in entry_points(group=ENTRY_POINT_GROUP):
        by_name.setdefault(entry.name.casefold(), []).append(entry)
    return by_name
