"""Finding serial ports, and the servos on them."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from serial.tools import list_ports

from limbcast_shared.devices.dynamixel import MAX_ID
from limbcast_slave.drivers.dynamixel import diagnostics
from limbcast_slave.drivers.dynamixel.bringup.bench import Bench, Found

_BATCH = 16
"""Ids that are pinged in one go. Only where something stirs is each asked on its own."""
NOTHING_FOUND = (
    "no servo answers: check their power (USB gives none), and that the adapter suits them (TTL, "
    "RS-485). A controller board such as an ArbotiX, OpenCM or OpenCR is no adapter: it passes "
    "packets on only while it runs a bridge sketch, often at a rate of its own (try --baud 38400 "
    "or 115200), and it may restart whenever its port is opened"
)


def adapters() -> dict[str, str]:
    """This machine's USB serial ports, each with its description. None is opened."""
    ports = sorted(list_ports.comports())
    return {port.device: port.description for port in ports if port.vid is not None}


def scan(
    bench: Bench, bauds: Sequence[int], protocols: Sequence[int], progress: Callable[[str], None]
) -> Iterator[Found]:
    """Every servo on the port, as soon as it is found. It only pings and reads."""
    settings = bench.settings(bauds, protocols)
    for step, (baud, protocol) in enumerate(settings, 1):
        progress(f"{bench.port}: {baud} baud, protocol {protocol} ({step} of {len(settings)})")
        if not bench.can_do(baud):
            continue
        ids = range(MAX_ID[protocol] + 1)
        for batch in (ids[first : first + _BATCH] for first in ids[::_BATCH]):
            if bench.bus(baud).stirs(batch, protocol):
                yield from filter(None, (bench.look(id_, baud, protocol) for id_ in batch))


def described(port: str, found: Found) -> dict[str, Any]:
    """In the command line's units."""
    model, values = found.model, found.values
    notes = diagnostics.alarms(model, found.alarms) if model else []
    if found.garbled:
        notes = ["garbled: two servos have this id; unplug all but one, and give it another"]
    elif found.number is not None and model is None:
        notes = ["limbcast does not drive this model"]
    elif model is None or not values:
        notes = ["answers only pings: `limbcast set-servo` mends that"]
    elif mode := diagnostics.wrong_mode(model, values):
        notes.append(mode)
    return {
        "port": port,
        "id": found.id,
        "model": None if found.number is None else found.name,
        "protocol": found.protocol,
        "baud": found.baud,
        "return_delay_us": round(found.return_delay * 1e6) if values else None,
        "voltage_v": found.voltage if values else None,
        "temperature_c": values.get("present_temperature"),
        "note": "; ".join(notes) or None,
    }
