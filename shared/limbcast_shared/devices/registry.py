"""Finds the installed families of actuators and of sensors, through their entry points.

An entry point is Python's way for an installed package to announce a plug-in. The built-in families
are registered in limbcast's own `pyproject.toml`, like any others. A family is imported only when
it is asked for, so a broken plug-in does not affect the others.
"""

from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import TypeVar

from limbcast_shared.devices.family import DeviceFamily, load_reference
from limbcast_shared.devices.sensor_family import SensorFamily
from limbcast_shared.errors import BadInput, Fault, pick_name
from limbcast_shared.model.robot import Limb

ENTRY_POINT_GROUP = "limbcast.drivers"
SENSOR_ENTRY_POINT_GROUP = "limbcast.sensors"
DEFAULT_DRIVER = "dynamixel"
"""The family of a limb whose robot file names none."""

_Family = TypeVar("_Family", DeviceFamily, SensorFamily)


def driver_names() -> list[str]:
    """Give the names of all installed families in alphabetical order, without importing any."""
    return sorted(_entry_points(ENTRY_POINT_GROUP))


def sensor_models() -> list[str]:
    """Give the names of all installed sensor families in alphabetical order."""
    return sorted(_entry_points(SENSOR_ENTRY_POINT_GROUP))


@cache
def load_family(driver: str) -> DeviceFamily:
    """Give the family that robot files call `driver`, in any letter case.

    Raises:
        BadInput: No such family is installed, two packages claim the name, or it does not load.
    """
    return _load_plug_in(ENTRY_POINT_GROUP, "driver", driver, DeviceFamily)


@cache
def load_sensor_family(model: str) -> SensorFamily:
    """Do as `load_family` does, for what robot files give as a sensor's `model`."""
    return _load_plug_in(SENSOR_ENTRY_POINT_GROUP, "sensor model", model, SensorFamily)


def family_of(limb: Limb) -> DeviceFamily:
    """Give the family of a limb's actuators. It raises what `load_family` raises."""
    return load_family(limb.bus.driver)


def _load_plug_in(group: str, what: str, name: str, expected: type[_Family]) -> _Family:
    """Import what the entry point `name` of a group declares. Errors call it a `what`."""
    try:
        name = pick_name(what, name, sorted(_entry_points(group)))
    except BadInput as error:
        raise BadInput(f"{error} (or install the package that provides it)") from None
    entries = _entry_points(group)[name]
    packages = " and ".join(sorted(entry.dist.name for entry in entries if entry.dist))
    if len(entries) > 1:
        raise BadInput(f"{packages} each provide a {what} named {name!r}: uninstall all but one")
    broken = f"the {what} {name!r} of the package {packages} is broken"
    try:
        family = load_reference(entries[0].value)
    except Fault as error:
        raise BadInput(f"{broken}: {error}") from error
    if not isinstance(family, expected):
        raise BadInput(f"{broken}: its entry point {entries[0].value} is no {expected.__name__}")
    return family


@cache
def _entry_points(group: str) -> dict[str, list[EntryPoint]]:
    by_name: dict[str, list[EntryPoint]] = {}
    for entry in entry_points(group=group):
        by_name.setdefault(entry.name.casefold(), []).append(entry)
    return by_name
