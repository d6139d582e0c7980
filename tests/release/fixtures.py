"""Writes a release's folder. `pin.py` runs this module in that release's own environment."""

import json
import logging
import os
import sys
import tempfile
from collections import defaultdict
from pathlib import Path
from unittest.mock import patch

import pytest

import limbcast
from bringup_support import PORT, Workbench, run
from limbcast_master.planning.interface import Request
from limbcast_master.supervisor.supervisor import Supervisor
from limbcast_shared.protocol import wire
from limbcast_shared.protocol.messages import TYPES
from release import protocol
from release.harness import unpack, virtual_robot
from release.readings import read, stored_files
from release.surface import declared_surface, result_surface
from release.tour import take_tour
from support import cli_here

POLLS = ("status", "describe", "progress")
"""Commands that change nothing, so that a stored conversation needs only the last of each."""


def write_robot_files(folder, samples):
    measures = ("--coxa", 50, "--femur", 70, "--tibia", 120)
    run("init", folder / "init-measures.toml", "--legs", 4, *measures, "--port", PORT)
    run("init", folder / "init-katana.toml", "--from", "katana", "--port", PORT)
    imported = ("import-urdf", samples / "small-arm.urdf", "--tip", "hand", "--port", PORT)
    run(*imported, "--servo", "MX-28", "--out", folder / "imported.toml")
    calibrated = folder / "calibrated.toml"
    run(*imported, "--servo", "AX-12", "--out", calibrated)
    # The reference pose as the servos read it, and then each joint turned in its turn (rad).
    poses = iter([(0.1, -0.2, 0.05), (0.5, -0.2, 0.05), (0.1, -0.6, 0.05), (0.1, -0.2, 0.45)])
    with pytest.MonkeyPatch.context() as monkeypatch:
        (motors,) = Workbench(monkeypatch, calibrated).motors.values()

        def pose_by_hand(_prompt):
            for motor, position in zip(motors, next(poses), strict=True):
                motor.position = position
            return ""

        monkeypatch.setattr("builtins.input", pose_by_hand)
        run("calibrate", calibrated)


def write_taught_motions(folder):
    with virtual_robot("eurobot") as running:
        rig = running.rig
        running.client.move(joints=[0.2, 0.6, 1.5, 1.0], limb="left")
        cli_here("teach", folder / "positions.toml", "--limb", "left", input="\n\nq\n")
        turret = rig.simulator.motors["left"][0]

        def turn_by_hand():
            turret.position += 0.004

        rig.every(0.02, turn_by_hand)
        cli_here("teach", folder / "timed.toml", "--limb", "left", "--seconds", 0.5)


def write_recordings(folder):
    with virtual_robot("phantomx") as running:
        running.client.stand()
        running.client.drive(0.06, 0, 0.1)
        running.rig.at(running.rig.time + 0.8, running.client.estop)
        cli_here("record", folder / "walker.mcap", "--seconds", 1)
    with virtual_robot("eurobot") as running:
        goals = {"left": {"joints": [0.3, 0.6, 1.5, 1.0]}, "right": {"xyz": [0.2, -0.11, 0.09]}}
        running.client.start(limbcast.Task().move(goals))
        cli_here("record", folder / "arms.mcap", "--seconds", 1.5)


def write_keys(folder):
    cli_here("keygen", "master", "laptop", "--folder", folder)
    (folder / ".gitignore").write_text("!*.secret\n")
    warning = "Throwaway keys for tests. Their secrets are public: never use them for a robot.\n"
    (folder / "README.md").write_text(warning)


def write_readings(folder, samples):
    for path in stored_files(samples) + stored_files(folder):
        stored = folder / "readings" / path.parent.name / f"{path.name}.json"
        stored.parent.mkdir(parents=True, exist_ok=True)
        write_json(stored, {"file": str(path.relative_to(folder.parent)), "reading": read(path)})


def tour_with_argument_schemas():
    """Take the tour in the newest protocol, and note the class of each command's arguments."""
    classes, dispatch, parse = defaultdict(dict), Supervisor._dispatch, Request.parse

    def noting_dispatch(supervisor, command, *rest):
        def noting_parse(request, cls):
            classes[supervisor.robot.name][command.name] = cls
            return parse(request, cls)

        with patch.object(Request, "parse", noting_parse):
            return dispatch(supervisor, command, *rest)

    noting = patch.object(Supervisor, "_dispatch", noting_dispatch)
    newest_protocol = patch("release.harness.PEER_VERSION", wire.NEWEST_VERSION)
    with noting, newest_protocol, tempfile.TemporaryDirectory() as scratch:
        tour = take_tour(Path(scratch))
    schemas = {
        name: cls.model_json_schema() for robot in classes.values() for name, cls in robot.items()
    }
    return tour, schemas


def conversation(traffic):
    """Give the clients' commands with their replies, without the polls that were repeated."""
    exchanges = list(protocol.exchanges(traffic))
    names = [unpack(command).fields["name"] for _, command, _ in exchanges]
    kept = []
    for index, (time, command, reply) in enumerate(exchanges):
        repeated = names[index] in POLLS and names[index] in names[index + 1 :]
        unfinished = names[index] == "job" and unpack(reply).fields["result"].get("done") is False
        if not (repeated or unfinished):
            kept.append((time, command, reply))
    return kept


def write_protocol(folder, tour, argument_schemas):
    # A welcome's class holds the model, and not its keys on the wire. Its stored bytes pin those.
    kinds = [kind for kind in TYPES if kind != "welcome"]
    schemas = {
        "messages": {kind: TYPES[kind].model_json_schema() for kind in kinds},
        "arguments": argument_schemas,
    }
    write_json(folder / "schemas.json", schemas)
    for robot, traffic in tour.traffic.items():
        variants = protocol.one_of_each_variant(traffic)
        content = {"variants": variants, "conversation": conversation(traffic)}
        protocol.save(folder / f"{robot}.msgpack.gz", content)


def write_json(path, content):
    """Write a line for each entry of the two outer levels, which is short and can be searched."""
    sections = []
    for name, section in content.items():
        text = json.dumps(section)
        if isinstance(section, dict):
            entries = [f"  {json.dumps(key)}: {json.dumps(item)}" for key, item in section.items()]
            text = "{\n" + ",\n".join(entries) + "\n }"
        sections.append(f" {json.dumps(name)}: {text}")
    path.write_text("{\n" + ",\n".join(sections) + "\n}\n")


def write_release(folder):
    samples = folder.parent / "samples"
    for kind in ("robots", "taught", "gaits", "recordings", "protocol"):
        (folder / kind).mkdir(parents=True)
    os.chdir(folder)  # So that no file names a folder of the machine that wrote it.
    write_robot_files(Path("robots"), Path("../samples"))
    write_taught_motions(folder / "taught")
    limbcast.evolve("phantomx", folder / "gaits/evolved.toml", generations=1)
    write_recordings(folder / "recordings")
    write_keys(folder / "throwaway-keys")
    write_readings(folder, samples)
    os.chdir("/")  # The command `gait` sends a path that begins with the working directory.
    tour, argument_schemas = tour_with_argument_schemas()
    write_protocol(folder / "protocol", tour, argument_schemas)
    surface = declared_surface() | result_surface(tour.results)
    (folder / "surface.txt").write_text("".join(f"{line}\n" for line in sorted(surface)))


if __name__ == "__main__":
    logging.basicConfig(level=logging.ERROR)
    write_release(Path(sys.argv[1]))
