"""Format 1 of a recording: the JSON schema of each topic.

These schemas decide what a recording holds. A field that is not listed here is never written, so
a change in the master cannot alter the format. A released field must keep its name and type.

Each field has one plain type and every object lists its properties, because Foxglove, a viewer for
robot logs, plots only such fields. The helpers at the end build the schemas: `_number("s")` is
`{"type": "number", "description": "s"}`, with the unit as its description.
"""

import math
from collections.abc import Sequence
from typing import Any

from limbcast_shared.files.recording.records import (
    COMMANDS,
    FAULTS,
    STATUS,
    TARGETS,
    TELEMETRY,
    JsonObject,
)
from limbcast_shared.model.robot import RobotModel

FORMAT = 1
METADATA_NAME = "limbcast"
"""The MCAP metadata record that holds the format's number and the robot's description."""

# Numbers are rounded to this many decimal places. A replay needs them this fine, because it tells a
# foot on the ground from a lifted one by a micrometre.
_DECIMALS = 8
_TEXT, _FLAG, _COUNT = {"type": "string"}, {"type": "boolean"}, {"type": "integer"}
_PYTHON_TYPES: dict[str, tuple[type, ...]] = {
    "string": (str,),
    "boolean": (bool,),
    "integer": (int,),
    "number": (int, float),
    "array": (list,),
    "object": (dict,),
}


def topic_schemas(robot: RobotModel) -> dict[str, JsonObject]:
    """Give the JSON schema of each topic in a recording of this robot."""
    limbs = robot.limb_names
    grip = _number("0 is open, 1 closed")
    posture = _numbers("x, y, z (m), roll, pitch, yaw (rad)")
    status = _object(
        state=_TEXT,
        fault=_TEXT,
        notice=_TEXT,  # Why a walker has stopped, or is slower than was asked.
        gait=_TEXT,
        velocity=_numbers("vx, vy (m/s), turn (rad/s)"),
        period=_number("s"),  # The duration of one gait cycle.
        pose=posture,
        without=_array(_TEXT),  # The legs that are left out of the gait.
        arms=_object_of(limbs, _TEXT),  # Each arm's state.
        links=_object_of(limbs, _TEXT),  # Whether each slave is "up", "lost" or "missing".
        bad_messages=_COUNT,  # How many messages the master has had to drop.
        task=_task_schema(),
    )
    target = _object(
        space=_TEXT,  # What the master sent: a "point", a "pose" or "joints".
        xyz=_numbers("m, in the global frame"),
        quaternion=_numbers("w, x, y, z"),
        joints=_numbers("rad or m"),
        grip=grip,
    )
    servo = _object(
        id=_COUNT, load=_number("of full drive"), voltage=_number("V"), temperature=_number("°C")
    )
    telemetry = _object(
        joints=_numbers("rad or m, measured"),
        goal=_numbers("rad or m"),
        xyz=_numbers("m, the measured tip in the global frame"),
        servos=_array(servo),
        tool=_object(grip=grip, goal=grip, holding=_FLAG, sensors=_array(_COUNT)),
        round_trip=_number("s"),  # How long a ping takes to the master and back.
        late_ticks=_COUNT,  # How many ticks the slave has missed.
        fault=_TEXT,
        zone=_TEXT,  # Names a link that is inside a forbidden zone.
        following=_FLAG,  # The limb is under torque, and plays the master's targets.
        limp=_FLAG,  # Its torque has been switched off on request.
        retreating=_FLAG,  # It is backing off from a collision.
        needs_homing=_FLAG,
    )
    # A command may have any arguments. Those that are worth plotting are listed.
    plotted = _object_of(["vx", "vy", "turn", "x", "y", "z", "roll", "pitch", "yaw"], _number("SI"))
    return {
        STATUS: status,
        TARGETS: _object(posture=posture, limbs=_object_of(limbs, target)),
        COMMANDS: _object(client=_TEXT, name=_TEXT, args=plotted, refusal=_TEXT),
        FAULTS: _object(kind=_TEXT, limb=_TEXT, cause=_TEXT),
        **{TELEMETRY + limb: telemetry for limb in limbs},
    }


def schema_name(topic: str) -> str:
    """Give the name under which a topic's schema is stored in the file."""
    names = {STATUS: "Status", TARGETS: "Targets", COMMANDS: "Command", FAULTS: "Fault"}
    return f"limbcast.{names.get(topic, 'Telemetry')}"


def to_stored_form(value: Any, schema: JsonObject | None) -> Any:
    """Round a value's numbers, and drop the fields that are None or that the schema lacks.

    Args:
        value: Plain data.
        schema: Its JSON schema, or None to keep fields of any name.
    """
    if isinstance(value, dict):
        fields = dict.fromkeys(value) if schema is None else schema["properties"]
        return {
            key: to_stored_form(item, fields[key])
            for key, item in value.items()
            if key in fields and item is not None
        }
    if isinstance(value, list | tuple):
        return [to_stored_form(item, schema and schema["items"]) for item in value]
    return round(value, _DECIMALS) if isinstance(value, float) else value


def matches_schema(value: Any, schema: JsonObject) -> bool:
    """Tell whether each field that the schema lists has its type, and each number is finite."""
    if type(value) not in _PYTHON_TYPES[schema["type"]]:
        return False
    if isinstance(value, dict):
        fields = schema["properties"]
        return all(matches_schema(value[key], fields[key]) for key in value if key in fields)
    if isinstance(value, list):
        return all(matches_schema(item, schema["items"]) for item in value)
    return isinstance(value, str) or math.isfinite(value)


def _task_schema() -> JsonObject:
    """Give the schema of a task's progress: its scene, planned grasps (`picks`) and jobs."""
    metres = _numbers("m")
    scene_object = _object(
        name=_TEXT,
        ball=_FLAG,
        centre=metres,
        size=metres,
        yaw=_number("rad"),
        mass=_number("kg"),
        held_by=_array(_TEXT),
    )
    pick = _object(object=_TEXT, limb=_TEXT, contact=metres, approach=_numbers("a unit vector"))
    job = _object(job=_TEXT, limbs=_array(_TEXT), status=_TEXT, reason=_TEXT, grips=_COUNT)
    return _object(
        running=_FLAG,
        floor=_number("m"),
        objects=_array(scene_object),
        obstacles=_array(scene_object),
        bins=_array(_object(name=_TEXT, centre=metres, size=metres)),
        picks=_array(pick),
        jobs=_array(job),
    )


def _object(**properties: JsonObject) -> JsonObject:
    return {"type": "object", "properties": properties}


def _object_of(keys: Sequence[str], schema: JsonObject) -> JsonObject:
    """Give the schema of an object whose `keys` all have the same `schema`."""
    return _object(**dict.fromkeys(keys, schema))


def _array(items: JsonObject) -> JsonObject:
    return {"type": "array", "items": items}


def _number(unit: str) -> JsonObject:
    return {"type": "number", "description": unit}


def _numbers(unit: str) -> JsonObject:
    return _array({"type": "number"}) | {"description": unit}
