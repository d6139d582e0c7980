"""Runs the public commands and exports on the virtual clock, and listens to the wire.

This module and `readings.py` are the only ones here that know limbcast's internals. When those
are renamed, mend these two: the stored files and the tests stay as they are.
"""

import json
import os
import subprocess
import threading
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple
from unittest.mock import patch

import msgpack

import limbcast
from limbcast.cli import program
from limbcast.client.scene import RobotScene
from limbcast.client.simulation import Simulation
from limbcast_shared.model.robot import Bus, Joint
from limbcast_shared.protocol import wire
from limbcast_shared.protocol.messages import Command, Hello, Ping, Telemetry
from limbcast_shared.transport.address import free_address
from limbcast_shared.transport.sockets import Incoming
from limbcast_slave.drivers.bringup.interface import ServoChange
from limbcast_slave.drivers.interface import HomingDriver
from on_its_feet import trials_on_their_feet
from support import LIMBCAST, cli_here, rig_of

HERE = Path(__file__).parent
SAMPLES = HERE / "samples"
RELEASES = sorted(path.parent for path in HERE.glob("*/surface.txt"))
"""One folder for each pinned release."""

PEER_VERSION = 1
"""The protocol that the slaves and clients of a `virtual_robot` speak."""

SIMULATION_CLASS = Simulation
"""The class of `Robot.sim`, which is public without being exported."""
SCENE_CLASS = RobotScene
"""Likewise the class of `Robot.scene`."""
DRIVER_CLASSES = {
    "Limb.bus": Bus,
    "Limb.joints[]": Joint,
    "ServoChange": ServoChange,
    "HomingDriver": HomingDriver,
}
"""The same for what docs/drivers.md describes, and `limbcast.drivers` does not export."""


class Message(NamedTuple):
    """A message's bytes, taken apart by msgpack alone."""

    topic: bytes
    version: int
    kind: str
    fields: dict


def unpack(data):
    topic, _, body = data.partition(b"\0")
    return Message(topic, *msgpack.unpackb(body))


def pack(kind, fields, version=1):
    return b"\0" + msgpack.packb([version, kind, fields])


def decode_and_encode(data):
    """Pass a message through limbcast's own decoder and encoder."""
    message, version = wire.decode_with_version(data)
    return wire.encode(message, unpack(data).topic.decode(), version)


def commands():
    """Give each command by its name, with the program itself under the empty name."""
    group = program()
    return {"": group, **group.commands}


def command_json(*arguments):
    return json.loads(cli_here(*arguments, "--json").stdout)


class VirtualRobot:
    """A simulated robot on the virtual clock.

    Attributes:
        rig: Its master, slaves and simulator.
        client: A `limbcast.Robot` that is connected to it.
        address: Free loopback ports, so that no command can reach a real master by accident.
        traffic: Every message that anybody has sent, as its time (s) and its bytes.
    """

    def __init__(self, robot, **options):
        self.rig = rig_of(robot, **options)
        self.client = self.rig.client()
        self.address = str(free_address())
        self.traffic = []

    def ask_master(self, data):
        """Send bytes to the master as a peer would, and give the bytes of its answer."""
        return self.rig.gateway.answer(Incoming(b"a peer", data), self.rig.time)

    def last_arguments(self, name):
        """Give the arguments of the last command of this name that a client has sent."""
        for _, data in reversed(self.traffic):
            message = unpack(data)
            if message.kind == "command" and message.fields["name"] == name:
                return message.fields["args"]
        raise AssertionError(f"no client has sent the command {name}")


@contextmanager
def virtual_robot(robot, **options):
    """Give a `VirtualRobot`, which every command in the `with` block finds as its master.

    Its slaves and clients speak `PEER_VERSION`, as they do before an older master. The master
    itself is left to choose the version of all that it sends.
    """
    running = VirtualRobot(robot, **options)
    rig, encode = running.rig, wire.encode

    def encode_and_note(message, topic="", version=wire.NEWEST_VERSION):
        is_from_peer = isinstance(message, Hello | Ping | Telemetry | Command)
        data = encode(message, topic, PEER_VERSION if is_from_peer else version)
        running.traffic.append((rig.time, data))
        return data

    def new_client(*_arguments, **_options):
        return rig.client()

    def simulator_channel(_address):
        return SimpleNamespace(request=rig.client().sim._request, close=lambda: None)

    already_stopped = threading.Event()
    already_stopped.set()
    stand_ins = {
        "limbcast_shared.protocol.wire.encode": encode_and_note,
        "limbcast.connect": new_client,
        "limbcast.launcher.robot_processes.RobotProcesses.start": new_client,
        "limbcast.client.simulation.simulator_channel": simulator_channel,
        "limbcast.cli.running.stop_requested": lambda: already_stopped,
    }
    with ExitStack() as patches:
        patches.enter_context(patch.dict(os.environ, LIMBCAST_MASTER=running.address))
        for name, stand_in in stand_ins.items():
            patches.enter_context(patch(name, stand_in))
        yield running


@contextmanager
def only_these_commands(names):
    """Have the master answer every other command as it answers one that it does not know."""
    decode = wire.decode_with_version

    def decode_as_an_older_master(data):
        message = unpack(data)
        if message.kind == "command" and message.fields["name"] not in names:
            data = pack("command", message.fields | {"name": "unknown"})
        return decode(data)

    with patch.object(wire, "decode_with_version", decode_as_an_older_master):
        yield


@contextmanager
def simulator_process(*options):
    """Run `limbcast sim` on free loopback ports. Gives its address and the JSON that it prints."""
    address = str(free_address())
    command = [*LIMBCAST, "sim", "katana", "--no-physics", "--bind", address, "--json", *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield address, json.loads(process.stdout.readline())
        finally:
            process.kill()


@contextmanager
def trial_in_place_of_evolution():
    """Have `evolve` give the last trial's result, since one generation takes many seconds."""
    results, trial = [], limbcast.trial

    def noted_trial(*arguments, **options):
        results.append(trial(*arguments, **options))
        return results[-1]

    with (
        trials_on_their_feet(),
        patch.object(limbcast, "trial", noted_trial),
        patch.object(limbcast, "evolve", lambda *_arguments, **_options: results[-1]),
    ):
        yield
