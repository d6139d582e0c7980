"""A recording's format is fixed by its schemas, whatever the master calls its fields."""

import json

import pytest
from mcap.reader import make_reader

from limbcast_shared.files.recording.reader import Recording
from limbcast_shared.files.recording.records import COMMANDS, STATUS
from limbcast_shared.files.recording.schema import schema_name, to_stored_form, topic_schemas
from limbcast_shared.files.recording.state_converter import StateConverter
from limbcast_shared.files.robot.loader import load_robot
from support import ROOT

RELEASED = sorted((ROOT / "tests" / "release").glob("*/recordings/*.mcap"))


def fields(schema, path=""):
    """Give the path and the type of every field."""
    inner = schema.get("properties", {}) | ({"[]": schema["items"]} if "items" in schema else {})
    nested = (fields(item, f"{path}.{key}") for key, item in inner.items())
    return {(path, schema["type"])}.union(*nested)


@pytest.mark.parametrize("path", RELEASED, ids=lambda path: path.name)
def test_every_released_field_is_still_written_with_its_type(path):
    recording = Recording(path)
    schemas = topic_schemas(recording.model)
    with path.open("rb") as file:
        summary = make_reader(file).get_summary()
    for channel in summary.channels.values():
        stored = summary.schemas[channel.schema_id]
        assert stored.name == schema_name(channel.topic)
        assert fields(json.loads(stored.data)) <= fields(schemas[channel.topic])
    for _, topic, data in recording.records():
        assert to_stored_form(data, None if topic == COMMANDS else schemas[topic]) == data


def test_a_field_that_the_master_adds_does_not_reach_the_file():
    limbs = {"arm": {"link": "up", "new": 1}}
    state = {"time": 2.0, "events": [], "state": "idle", "fault": None, "limbs": limbs, "new": 1}
    assert list(StateConverter(load_robot("puma560")).records(state)) == [
        (2.0, STATUS, {"state": "idle", "links": {"arm": "up"}})
    ]
