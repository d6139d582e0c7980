"""The robot description carries the whole model, and its keys do not follow the model's names."""

import json

import msgpack
import pytest

from limbcast_shared.errors import BadInput
from limbcast_shared.files.robot.loader import load_robot
from limbcast_shared.model.robot import Role
from limbcast_shared.protocol import wire
from limbcast_shared.protocol.description import (
    describe_robot,
    fits_version_1,
    robot_from_description,
)
from limbcast_shared.protocol.messages import Welcome
from support import ROOT

SAMPLES = ROOT / "tests/release/samples/robots"
ROBOTS = ["cmbot", "katana", SAMPLES / "arms-1.toml", SAMPLES / "walker-1.toml"]


@pytest.mark.parametrize("robot", ROBOTS, ids=["cmbot", "katana", "arms", "walker"])
def test_both_versions_give_back_a_released_robot_whole(robot):
    model = load_robot(robot)
    assert robot_from_description(json.loads(json.dumps(describe_robot(model)))) == model
    welcome = Welcome(master_session="m", epoch=0, limbs=model.limbs)
    for version in (1, 2):
        assert wire.decode(wire.encode(welcome, version=version)) == welcome


def test_only_version_2_carries_any_familys_settings_and_a_role_that_differs_from_the_stance():
    leg = load_robot("cmbot").limbs[0]
    servo = leg.servos[0].model_copy(update={"settings": {"pulse_us": [500, 2500]}})
    changes = [
        {"servos": (servo, *leg.servos[1:])},
        {"bus": leg.bus.model_copy(update={"settings": {"i2c": {"address": 64}}})},
        {"role": Role.ARM},
    ]
    assert fits_version_1(leg)
    for change in changes:
        limb = leg.model_copy(update=change)
        welcome = Welcome(master_session="m", epoch=0, limbs=(limb,))
        assert wire.decode(wire.encode(welcome)).limbs == (limb,)
        assert not fits_version_1(limb)
        assert len({leg, limb}) == 2  # Caches tell them apart.


def test_a_newer_masters_description_may_have_more_keys():
    welcome = Welcome(master_session="m", epoch=0, limbs=load_robot("eurobot").limbs)
    message = msgpack.unpackb(wire.encode(welcome)[1:])
    limb = message[2]["limbs"][0]
    limb["lamps"] = limb["tool"]["servo"]["gear"] = [1]
    assert wire.decode(b"\0" + msgpack.packb(message)) == welcome


@pytest.mark.parametrize(
    "description",
    [None, [], {"limbs": 3}, {"limbs": [[]]}, {"limbs": [{"servos": [{"motor": 1}]}]}, {"a": 1}],
)
def test_a_wrong_description_is_bad_input(description):
    with pytest.raises(BadInput):
        robot_from_description(description)
