"""Finds the Dynamixel servos on a port. It only pings and reads."""

from collections.abc import Iterator, Sequence
from contextlib import closing

from limbcast_shared.devices.dynamixel import MAX_ID
from limbcast_slave.drivers.bringup.interface import FoundServo, Say
from limbcast_slave.drivers.dynamixel import diagnostics
from limbcast_slave.drivers.dynamixel.bringup.probe import PortProbe, ServoInfo

BATCH_SIZE = 16
"""How many ids are pinged in one go. Only where something answers is each asked on its own."""


def scan(
    port: str, bauds: Sequence[int], only_protocol: int | None, progress: Say
) -> Iterator[FoundServo]:
    """Yield every servo on a port as soon as it is found. See `Scan.run` for the arguments."""
    with closing(PortProbe(port)) as probe:
        modes = probe.modes(bauds, [only_protocol] if only_protocol else [1, 2])
        for step, (baud, protocol) in enumerate(modes, 1):
            progress(f"{port}: {baud} baud, protocol {protocol} ({step} of {len(modes)})")
            if not probe.supports(baud):
                continue
            ids = range(MAX_ID[protocol] + 1)
            for batch in (ids[first : first + BATCH_SIZE] for first in ids[::BATCH_SIZE]):
                if probe.bus(baud).any_response(batch, protocol):
                    answers = (probe.identify(servo_id, baud, protocol) for servo_id in batch)
                    yield from (describe(found) for found in answers if found)


def describe(found: ServoInfo) -> FoundServo:
    """Sum a servo up for the user, with a note on whatever is odd about it."""
    model, values = found.model, found.values
    notes = diagnostics.alarms(model, found.alarms) if model else []
    if found.garbled:
        notes = ["garbled: two servos have this id; unplug all but one, and give it another"]
    elif found.model_number is not None and model is None:
        notes = ["limbcast does not drive this model"]
    elif model is None or not values:
        notes = ["answers only pings: `limbcast set-servo` mends that"]
    elif mode := diagnostics.wrong_mode(model, values):
        notes.append(mode)
    return FoundServo(
        id=found.id,
        baud=found.baud,
        model=None if found.model_number is None else found.name,
        protocol=found.protocol,
        return_delay=found.return_delay if values else None,
        voltage=found.voltage if values else None,
        temperature=values.get("present_temperature"),
        note="; ".join(notes) or None,
    )
