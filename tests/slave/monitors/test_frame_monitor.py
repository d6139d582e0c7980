"""Frames that arrive but cannot be used are not blamed on the network."""

import msgpack
import pytest

from cmbot_facts import STANDING
from support import rig_of


def newer_version(message):
    message[0] = 3


def wrong_type(message):
    message[2]["epoch"] = "red"


def no_motion(message):
    message[2] |= {"mode": "follow", "motion": None}


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (newer_version, "protocol version 3 met versions 1 to 2"),
        (wrong_type, "epoch"),
        (no_motion, "cannot follow this frame"),
    ],
)
def test_the_fault_says_why_the_frames_are_dropped(spoil, cause):
    rig = rig_of(start=STANDING)
    robot = rig.client()
    robot.stand()
    robot.drive(0.1)
    node = rig.nodes[0]
    receive = node.receive

    def receive_spoiled(data):
        topic, _, body = data.partition(b"\0")
        message = msgpack.unpackb(body)
        if topic:
            spoil(message)
        receive(topic + b"\0" + msgpack.packb(message))

    node.receive = receive_spoiled
    rig.run(1.5)
    fault = robot.status()["fault"]
    assert cause in fault
    assert "check the network" not in fault
