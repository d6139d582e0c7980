"""The JSON schema of each topic.

Foxglove plots a field if it has one plain type and every object lists its properties.
"""

from collections.abc import Sequence

from limbcast.apps.recording.records import COMMANDS, FAULTS, STATUS, TARGETS, TELEMETRY
from limbcast.client.channel import Result
from limbcast_shared.model.robot import RobotModel

_TEXT, _FLAG, _COUNT = {"type": "string"}, {"type": "boolean"}, {"type": "integer"}


def schemas(model: RobotModel) -> dict[str, tuple[str, Result]]:
    """By topic: the schema's name, and the schema."""
    names, grip = model.limb_names, _number("0 is open, 1 closed")
    pose = _numbers("x, y, z (m), roll, pitch, yaw (rad)")
    status = _object(
        state=_TEXT,
        fault=_TEXT,
        notice=_TEXT,
        gait=_TEXT,
        velocity=_numbers("vx, vy (m/s), turn (rad/s)"),
        period=_number("s"),
        pose=pose,
        without=_array(_TEXT),
        arms=_each(names, _TEXT),
        links=_each(names, _TEXT),
        bad_messages=_COUNT,
        task=_task(),
    )
    target = _object(
        space=_TEXT,
        xyz=_numbers("m, in the global frame"),
        quaternion=_numbers("w, x, y, z"),
        joints=_numbers("rad or m"),
        grip=grip,
    )
    targets = _object(posture=pose, limbs=_each(names, target))
    servo = _object(
        id=_COUNT,
        load=_number("of full drive"),
        voltage=_number("V"),
        temperature=_number("°C"),
    )
    telemetry = _object(
        joints=_numbers("rad or m, measured"),
        goal=_numbers("rad or m"),
        xyz=_numbers("m, the measured tip in the global frame"),
        servos=_array(servo),
        tool=_object(grip=grip, goal=grip, holding=_FLAG, sensors=_array(_COUNT)),
        round_trip=_number("s"),
        late_ticks=_COUNT,
        fault=_TEXT,
        zone=_TEXT,
        following=_FLAG,
        limp=_FLAG,
        retreating=_FLAG,
        needs_homing=_FLAG,
    )
    plotted = _each(["vx", "vy", "turn", "x", "y", "z", "roll", "pitch", "yaw"], _number("SI"))
    return {
        STATUS: ("limbcast.Status", status),
        TARGETS: ("limbcast.Targets", targets),
        COMMANDS: (
            "limbcast.Command",
            _object(client=_TEXT, name=_TEXT, args=plotted, refusal=_TEXT),
        ),
        FAULTS: ("limbcast.Fault", _object(kind=_TEXT, limb=_TEXT, cause=_TEXT)),
        **{TELEMETRY + name: ("limbcast.Telemetry", telemetry) for name in names},
    }


def _task() -> Result:
    place = _numbers("m")
    solid = _object(
        name=_TEXT, ball=_FLAG, centre=place, size=place, yaw=_number("rad"), held_by=_array(_TEXT)
    )
    pick = _object(object=_TEXT, limb=_TEXT, contact=place, approach=_numbers("a unit vector"))
    return _object(
        running=_FLAG,
        floor=_number("m"),
        objects=_array(solid),
        obstacles=_array(solid),
        bins=_array(_object(name=_TEXT, centre=place, size=place)),
        picks=_array(pick),
        jobs=_array(_object(limbs=_array(_TEXT), status=_TEXT, reason=_TEXT)),
    )


def _object(**properties: Result) -> Result:
    return {"type": "object", "properties": properties}


def _each(names: Sequence[str], schema: Result) -> Result:
    return _object(**dict.fromkeys(names, schema))


def _array(items: Result) -> Result:
    return {"type": "array", "items": items}


def _number(unit: str) -> Result:
    return {"type": "number", "description": unit}


def _numbers(unit: str) -> Result:
    return _array({"type": "number"}) | {"description": unit}
