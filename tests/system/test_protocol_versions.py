"""Peers of both protocols on one robot, and slaves that cannot do everything."""

import msgpack
import pytest

import limbcast
from cmbot_facts import LEGS, STANDING
from limbcast.launcher.virtual_rig import Rig
from limbcast_shared.files.robot.loader import load_robot
from limbcast_shared.transport.sockets import Incoming
from limbcast_sim.simulator import Simulator
from support import rig_of


def unpack(data):
    return msgpack.unpackb(data.partition(b"\0")[2])


def pack(*message):
    return b"\0" + msgpack.packb(message)


def versions_received_by(node):
    """Give a set that collects the version of each message which reaches a slave."""
    versions, receive = set(), node.receive

    def noting_receive(data):
        versions.add(unpack(data)[0])
        receive(data)

    node.receive = noting_receive
    return versions


def change_hello(rig, **changes):
    """Have every slave send other fields in its hello."""
    to_master = rig.to_master

    def changed(node, data):
        version, kind, fields = unpack(data)
        to_master(node, pack(version, kind, fields | changes) if kind == "hello" else data)

    rig.to_master = changed


def speak_only_protocol_1(gateway):
    """Have a master turn down slaves of any other version, as the first release does."""
    answer = gateway.answer

    def old_answer(incoming, now):
        version, kind, _ = unpack(incoming.data)
        if version == 1 or kind == "command":
            return answer(incoming, now)
        return pack(1, "rejection", {"kind": "version", "reason": "install the same limbcast"})

    gateway.answer = old_answer


def test_each_slave_of_one_robot_is_spoken_to_in_its_own_protocol():
    rig = rig_of(start=STANDING, shares=[list(LEGS)[:3], list(LEGS)[3:]])
    rig.nodes[0].slave.protocol_version = 1
    rig.run(0.2)
    old, new = map(versions_received_by, rig.nodes)
    robot = rig.client()
    robot.stand()
    robot.drive(0.05)
    robot.wait(0.5)
    assert (old, new, robot.status()["state"]) == ({1}, {2}, "walking")


def test_a_slave_falls_back_before_an_old_master_and_returns_with_a_new_one():
    rig = rig_of("puma560")
    rig.run(0.2)
    for version, turn in [(1, 0.1), (2, 0.2)]:
        rig.restart_master()
        if version == 1:
            speak_only_protocol_1(rig.gateway)
        rig.run(0.6)
        received = versions_received_by(rig.nodes[0])
        goal = [turn, *rig.model.limbs[0].rest_joints[1:]]
        with rig.client() as robot:
            robot.move(joints=goal)
            assert robot.status()["limbs"]["arm"]["joints"] == pytest.approx(goal, abs=1e-3)
        assert received == {version}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"drivers": ["dynamixel"]}, "has no driver 'virtual'"),
        ({"capabilities": ["settings", "flying"]}, "serves no arms"),
    ],
)
def test_a_slave_that_lacks_what_its_limb_needs_is_told_so(changes, words):
    rig = rig_of("puma560")
    change_hello(rig, **changes)
    with pytest.raises(limbcast.BadInput, match=f"the slave of arm {words}"):
        rig.run(0.2)
    assert rig.client().status()["limbs"]["arm"]["link"] == "missing"


def test_an_arm_whose_slave_cannot_track_refuses_only_that():
    rig = rig_of("puma560")
    change_hello(rig, capabilities=["arms"])
    robot = rig.client()
    robot.move(joints=[0.1, *rig.model.limbs[0].rest_joints[1:]])
    with pytest.raises(limbcast.Refused, match="the slave of arm has no tracking") as refusal:
        robot.follow()
    assert refusal.value.limb == "arm"


def test_a_protocol_1_slave_is_not_left_to_drive_a_limb_without_its_settings():
    model = load_robot("puma560")
    [arm] = model.limbs
    arm = arm.model_copy(update={"bus": arm.bus.model_copy(update={"settings": {"sag": 0.01}})})
    model = model.model_copy(update={"limbs": (arm,)})
    rig = Rig(model, Simulator(model, physics=False))
    rig.nodes[0].slave.protocol_version = 1
    with pytest.raises(limbcast.BadInput, match="cannot take the limb's device settings"):
        rig.run(0.2)


def test_a_protocol_1_client_cannot_subscribe_to_messages_that_it_would_not_understand():
    rig = rig_of("puma560")
    command = {"client": "old", "id": 1, "name": "subscribe"}
    version, _, reply = unpack(rig.gateway.answer(Incoming(b"", pack(1, "command", command)), 0))
    assert (version, reply["error"]) == (1, "bad_input")
    assert "protocol 1" in reply["reason"]
