"""Finds one family's servos on a port. It only pings and reads."""

from collections.abc import Iterator, Sequence
from contextlib import closing

from limbcast_slave.drivers.bringup.interface import FoundServo, Say
from limbcast_slave.drivers.servo_bus.bringup.probe import PortProbe, ServoInfo
from limbcast_slave.drivers.servo_bus.rules import AnyRules

BATCH_SIZE = 16
"""How many ids are pinged in one go. Only where something answers is each asked on its own."""


def scan_port(
    rules: AnyRules, port: str, bauds: Sequence[int], only_protocol: int | None, progress: Say
) -> Iterator[FoundServo]:
    """Yield every servo on a port as soon as it is found. See `Scan.run` for the arguments."""
    with closing(PortProbe(port, rules)) as probe:
        modes = probe.modes(bauds, [only_protocol] if only_protocol else None)
        for step, (baud, protocol) in enumerate(modes, 1):
            spoken = f"protocol {protocol}" if _has_protocols(rules) else rules.title
            progress(f"{port}: {baud} baud, {spoken} ({step} of {len(modes)})")
            if not probe.supports(baud):
                continue
            ids = range(probe.bus(baud).max_id(protocol) + 1)
            for batch in (ids[first : first + BATCH_SIZE] for first in ids[::BATCH_SIZE]):
                if probe.bus(baud).any_response(batch, protocol):
                    answers = (probe.identify(servo_id, baud, protocol) for servo_id in batch)
                    yield from (describe(rules, found) for found in answers if found)


def describe(rules: AnyRules, found: ServoInfo) -> FoundServo:
    """Sum a servo up for the user, with a note on whatever is odd about it."""
    model, values = found.model, found.values
    notes = rules.alarms(model, found.status, values) if model else []
    if found.garbled:
        notes = ["garbled: two servos have this id; unplug all but one, and give it another"]
    elif found.model_number is not None and model is None:
        notes = ["limbcast does not drive this model"]
    elif model is None or not values:
        notes = ["answers only pings: `limbcast set-servo` mends that"]
    elif mode := rules.wrong_mode(model, values):
        notes.append(mode)
    return FoundServo(
        id=found.id,
        baud=found.baud,
        model=None if found.model_number is None else found.name,
        protocol=found.protocol if _has_protocols(rules) else None,
        return_delay=found.return_delay,
        voltage=found.voltage if values else None,
        temperature=values.get("present_temperature"),
        note="; ".join(notes) or None,
    )


def _has_protocols(rules: AnyRules) -> bool:
    """Tell whether a family has several protocols, so that users need to know which one it is."""
    return len(rules.bus_class.formats) > 1
