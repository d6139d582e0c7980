"""Changing what a servo keeps in its EEPROM, and making sure that it took the change."""

from dataclasses import dataclass

from limbcast_shared.devices.dynamixel import AX_12, DELAY_UNIT, MAX_ID, ServoModel
from limbcast_shared.errors import BadInput, Fault, NoConnection, Refused
from limbcast_slave.drivers.dynamixel import diagnostics
from limbcast_slave.drivers.dynamixel.bringup.bench import RATES, TRIES, Bench, Found

_EEPROM_TIME = 0.06
_RESTART_TIME = 1.0


@dataclass(frozen=True)
class Change:
    id: int | None = None
    baud: int | None = None
    return_delay: float | None = None
    joint_mode: bool = False
    reboot: bool = False
    clear_offset: bool = False
    clear_secondary_id: bool = False


def set_servos(bench: Bench, ids: list[int], baud: int | None, change: Change) -> list[Found]:
    """Gives the servos as they answer afterwards. If one is refused, none gets the `change`."""
    if change.id is not None and len(ids) > 1:
        raise BadInput("--new-id is for one servo at a time")
    if change.baud is not None and bench.fixed_rate:
        raise BadInput(f"{bench.port} cannot follow a servo to another rate: use a serial port")
    servos = [_located(bench, servo_id, baud) for servo_id in dict.fromkeys(ids)]
    plans = [(servo, model, _plan(bench, servo, model, change)) for servo, model in servos]
    return [_apply(bench, *plan, change) for plan in plans]


def _located(bench: Bench, servo_id: int, baud: int | None) -> tuple[Found, ServoModel]:
    if not 0 <= servo_id <= MAX_ID[1]:
        raise BadInput(f"no servo can have id {servo_id}: ids run from 0 to {MAX_ID[1]}")
    matches = list(bench.search(servo_id, bench.settings([baud] if baud else [])))
    if not matches:
        rate = f"at {baud} baud" if baud else "at any rate"
        raise NoConnection(
            f"no servo {servo_id} answers on {bench.port} {rate}: run `limbcast scan`"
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
    if not found.values and (found.model or found.number is None):
        # It answers only pings. All Protocol 1.0 models have this register where the AX has it.
        _write(bench, found, found.model or AX_12, "status_return_level", 2)
        found = bench.look(servo_id, found.baud, found.protocol, TRIES) or found
    if found.model is None or not found.values:
        raise Refused(f"limbcast cannot set id {servo_id}, a {found.name}: use ROBOTIS's own tools")
    return found, found.model


def _plan(bench: Bench, servo: Found, model: ServoModel, change: Change) -> dict[str, int]:
    """The registers to write, in order. Id and rate come last, as they change how to reach it."""
    wanted = {"status_return_level": 2}
    if change.joint_mode:
        wanted |= diagnostics.joint_mode(model, servo.values)
    if change.clear_offset and "homing_offset" in model.registers:
        wanted["homing_offset"] = 0
    if change.clear_secondary_id and "secondary_id" in model.registers:
        wanted["secondary_id"] = model.registers["secondary_id"].default
    if change.return_delay is not None:
        wanted["return_delay"] = round(change.return_delay / DELAY_UNIT)
    if change.id is not None:
        if not 0 <= change.id <= MAX_ID[model.protocol]:
            raise BadInput(f"the {model.name} takes ids from 0 to {MAX_ID[model.protocol]}")
        wanted["id"] = change.id
    if change.baud is not None:
        wanted["baud"] = _baud_value(bench, model, change.baud)
    if change.reboot and model.protocol == 1:
        raise Refused(f"the {model.name} cannot be restarted over the bus: cycle its power")
    writes = {name: value for name, value in wanted.items() if servo.values[name] != value}
    if (writes or change.reboot) and servo.values["torque_enable"]:
        raise Refused(f"servo {servo.id} is holding: support the robot, and cycle its power first")
    if writes and servo.values.get("lock"):
        raise Refused(f"servo {servo.id} has locked its settings: cycle its power first")
    # A new id must be free at every rate, or the twins would meet when the rates are made equal.
    settings = bench.settings([change.baud]) if change.baud and "baud" in writes else []
    settings += bench.settings([servo.baud]) + bench.settings() if "id" in writes else []
    for twin in bench.search(wanted.get("id", servo.id), dict.fromkeys(settings), TRIES):
        raise Refused(
            f"id {twin.id} is taken at {twin.baud} baud, and two servos with one id garble each "
            "other: choose a free one with --new-id"
        )
    return writes


def _baud_value(bench: Bench, model: ServoModel, baud: int) -> int:
    """Give the register's value for a rate at which both the servo and the adapter can talk."""
    value = model.baud_value(baud)
    if value is None:
        rates = sorted(rate for rate in RATES if model.baud_value(rate) is not None)
        raise BadInput(
            f"the {model.name} cannot talk at {baud} baud: choose from {', '.join(map(str, rates))}"
        )
    if not bench.can_do(baud):
        raise BadInput(f"{bench.port} cannot talk at {baud} baud: try 1000000")
    return value


def _apply(
    bench: Bench, servo: Found, model: ServoModel, writes: dict[str, int], change: Change
) -> Found:
    if change.reboot:
        bench.bus(servo.baud).reboot(servo.id)
        bench.bus(servo.baud).pause(_RESTART_TIME)
    for name, value in writes.items():
        servo_id = value if name == "id" else servo.id
        baud = change.baud if name == "baud" and change.baud else servo.baud
        for _ in range(TRIES):
            _write(bench, servo, model, name, value)
            after = bench.look(servo_id, baud, servo.protocol, TRIES)
            if after is not None and after.values.get(name) == value:
                servo = after
                break
        else:
            raise Fault(
                f"servo {servo.id} did not confirm its new {name.replace('_', ' ')}: "
                "check its cable and its supply, and find it again with `limbcast scan`"
            )
    if (result := bench.look(servo.id, servo.baud, servo.protocol, TRIES)) is None:
        raise Fault(f"servo {servo.id} no longer answers: cycle its power, and run `limbcast scan`")
    return result


def _write(bench: Bench, servo: Found, model: ServoModel, name: str, value: int) -> None:
    """Unacknowledged, since a reply could come with either id, or at either rate."""
    bus = bench.bus(servo.baud)
    bus.sync_write(model, [name], {servo.id: [value]})
    bus.pause(_EEPROM_TIME)
