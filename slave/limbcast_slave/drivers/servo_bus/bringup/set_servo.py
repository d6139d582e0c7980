"""Changes what a servo keeps in its EEPROM, and makes sure that it took the change.

The EEPROM holds the settings that survive a power-off, such as the id and the baud rate. First
every servo is located and its writes are planned, which is where a change may be refused. Then each
register is written and read back.
"""

from collections.abc import Sequence
from contextlib import closing

from limbcast_shared.devices.bus_servo import BROADCAST_ID, DELAY_UNIT, BusServoModel
from limbcast_shared.errors import BadInput, Fault, NoConnection, Refused
from limbcast_slave.drivers.bringup.interface import FoundServo, ServoChange
from limbcast_slave.drivers.servo_bus.bringup.probe import TRIES, PortProbe, ServoInfo
from limbcast_slave.drivers.servo_bus.bringup.scan import describe
from limbcast_slave.drivers.servo_bus.rules import AnyRules

EEPROM_TIME = 0.06
"""Seconds for which a servo is left alone after a write."""
RESTART_TIME = 1.0
"""Seconds for which a servo is left alone after a reboot."""
ANSWER_EVERYTHING = 2
"""The Status Return Level at which a servo answers every instruction."""


def change_servos(
    rules: AnyRules, port: str, ids: Sequence[int], baud: int | None, change: ServoChange
) -> list[FoundServo]:
    """Make one change in some servos. If it is refused for one of them, none gets it.

    Args:
        rules: Those of their family.
        port: Their port.
        ids: The ids that they answer to now.
        baud: Their present rate, or None to try every usual one.
        change: What to change.

    Returns:
        The servos as they answer afterwards.

    Raises:
        BadInput: A model or the adapter cannot do what is asked.
        Refused: The change would be unsafe, or would give two servos one id.
        Fault: A servo does not answer, or does not confirm the change.
    """
    if change.id is not None and len(ids) > 1:
        raise BadInput("--new-id is for one servo at a time")
    with closing(PortProbe(port, rules)) as probe:
        if change.baud is not None and probe.has_fixed_baud:
            raise BadInput(f"{port} cannot follow a servo to another rate: use a serial port")
        servos = [_locate(probe, servo_id, baud) for servo_id in dict.fromkeys(ids)]
        plans = [(servo, _plan_writes(probe, servo, change)) for servo in servos]
        return [describe(rules, _apply(probe, servo, writes, change)) for servo, writes in plans]


def _locate(probe: PortProbe, servo_id: int, baud: int | None) -> ServoInfo:
    """Find the one servo with an id. It is of a known model, and answers reads."""
    if not 0 <= servo_id < BROADCAST_ID:
        raise BadInput(f"no servo can have id {servo_id}: ids run from 0 to {BROADCAST_ID - 1}")
    matches = list(probe.search(servo_id, probe.modes([baud] if baud else [])))
    if not matches:
        rate = f"at {baud} baud" if baud else "at any rate"
        raise NoConnection(
            f"no servo {servo_id} answers on {probe.port} {rate}: run `limbcast scan`"
        )
    found = matches[0]
    if len({match.baud for match in matches}) > 1:
        rates = " and ".join(str(match.baud) for match in matches)
        raise Refused(f"servos with id {servo_id} answer at {rates} baud: choose one with --baud")
    if found.garbled or len(matches) > 1:
        raise Refused(
            f"two servos answer to id {servo_id}, and both would take the change: "
            "unplug the one that is to stay as it is"
        )
    has_return_level = "status_return_level" in probe.any_model(found.protocol).registers
    if has_return_level and not found.values and (found.model or found.model_number is None):
        # It answers only pings, so its Status Return Level must be raised before it can be read.
        _write(probe, found, "status_return_level", ANSWER_EVERYTHING)
        found = probe.identify(servo_id, found.baud, found.protocol, TRIES) or found
    if found.model is None or not found.values:
        cause = f"limbcast cannot set id {servo_id}, a {found.name}"
        raise Refused(f"{cause}: check --driver, or use its maker's tools")
    return found


def _plan_writes(probe: PortProbe, servo: ServoInfo, change: ServoChange) -> dict[str, int]:
    """Give the registers that must be written, in order, or raise why they may not be."""
    model = servo.model
    assert model is not None
    wanted = {}
    if "status_return_level" in model.registers:
        wanted["status_return_level"] = ANSWER_EVERYTHING
    if change.joint_mode:
        wanted |= probe.rules.joint_mode_settings(model, servo.values)
    if change.clear_offset and "homing_offset" in model.registers:
        wanted["homing_offset"] = 0
    if change.clear_secondary_id and "secondary_id" in model.registers:
        wanted["secondary_id"] = model.registers["secondary_id"].default
    if change.return_delay is not None:
        if "return_delay" not in model.registers:
            raise BadInput(f"the {model.name} has no return delay to set")
        wanted["return_delay"] = round(change.return_delay / DELAY_UNIT)
    # The id and the rate come last, as they change how the servo is reached.
    if change.id is not None:
        if not 0 <= change.id <= model.max_id:
            raise BadInput(f"the {model.name} takes ids from 0 to {model.max_id}")
        wanted["id"] = change.id
    if change.baud is not None:
        wanted["baud"] = _baud_value(probe, model, change.baud)
    if change.reboot and not model.can_reboot:
        raise Refused(f"the {model.name} cannot be restarted over the bus: cycle its power")
    writes = {name: value for name, value in wanted.items() if servo.values.get(name, 0) != value}
    if (writes or change.reboot) and servo.values["torque_enable"]:
        raise Refused(f"servo {servo.id} is holding: support the robot, and cycle its power first")
    if writes and servo.values.get("lock"):
        raise Refused(f"servo {servo.id} has locked its settings: cycle its power first")
    # Look for another servo that has the id which this one is going to answer to.
    modes = probe.modes([change.baud]) if change.baud and "baud" in writes else []
    if "id" in writes:
        # A new id must be free at every rate, or two servos would meet when rates are made equal.
        modes += probe.modes([servo.baud]) + probe.modes()
    for other in probe.search(wanted.get("id", servo.id), dict.fromkeys(modes), TRIES):
        raise Refused(
            f"id {other.id} is taken at {other.baud} baud, and two servos with one id garble each "
            "other: choose a free one with --new-id"
        )
    return writes


def _baud_value(probe: PortProbe, model: BusServoModel, baud: int) -> int:
    """Give the register's value for a rate at which both the servo and the adapter can talk."""
    value = model.baud_value(baud)
    if value is None:
        rates = sorted(
            rate for rate in probe.rules.usual_bauds if model.baud_value(rate) is not None
        )
        raise BadInput(
            f"the {model.name} cannot talk at {baud} baud: choose from {', '.join(map(str, rates))}"
        )
    if not probe.supports(baud):
        raise BadInput(f"{probe.port} cannot talk at {baud} baud: try 1000000")
    return value


def _apply(
    probe: PortProbe, servo: ServoInfo, writes: dict[str, int], change: ServoChange
) -> ServoInfo:
    """Write the registers one by one, and read each back. Gives the servo as it is afterwards."""
    if change.reboot:
        probe.bus(servo.baud).reboot(servo.id, servo.protocol)
        probe.bus(servo.baud).listen(RESTART_TIME)
    for name, value in probe.rules.stored_writes(writes):
        id_after = value if name == "id" else servo.id
        baud_after = change.baud if name == "baud" and change.baud else servo.baud
        for _ in range(TRIES):
            _write(probe, servo, name, value)
            after = probe.identify(id_after, baud_after, servo.protocol, TRIES)
            if after is not None and after.values.get(name) == value:
                servo = after
                break
        else:
            raise Fault(
                f"servo {servo.id} did not confirm its new {name.replace('_', ' ')}: "
                "check its cable and its supply, and find it again with `limbcast scan`"
            )
    if (result := probe.identify(servo.id, servo.baud, servo.protocol, TRIES)) is None:
        raise Fault(f"servo {servo.id} no longer answers: cycle its power, and run `limbcast scan`")
    return result


def _write(probe: PortProbe, servo: ServoInfo, name: str, value: int) -> None:
    """Write one register with a sync write, which no servo acknowledges.

    An acknowledgement could come with the old or the new id, and at the old or the new rate.
    """
    bus = probe.bus(servo.baud)
    # The model is unknown only for a servo that answers no reads, and whose pings do not tell it.
    # All of those have their Status Return Level at the same address.
    model = servo.model or probe.any_model(servo.protocol)
    names, values = bus.written_with(model, name), {**servo.values, name: value}
    bus.sync_write(model, names, {servo.id: [values[each] for each in names]})
    bus.listen(EEPROM_TIME)
