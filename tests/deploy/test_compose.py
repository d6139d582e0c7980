"""The robot in containers, judged by what MuJoCo measured. Run by `make test-compose`."""

import json
import math
import os
from contextlib import contextmanager

import pytest

from deploy.containers import Containers, compose_programs
from deploy.shell import run, snapshot
from deploy.stand_in import base_image, download_wheels, engine_answers
from limbcast_shared.files.robot.loader import load_robot
from limbcast_sim.walk_measurement import summarize_walk
from support import ROOT, wait_for

pytestmark = [pytest.mark.compose, pytest.mark.realtime, pytest.mark.timeout(1800)]

LIMBS = load_robot("cmbot").limb_names
SPEED = 0.1
# A busy machine can starve a container into a watchdog's fault that the test did not ask for.
ATTEMPTS = 10


@pytest.fixture(scope="module")
def robot(tmp_path_factory):
    if not (engine_answers() and compose_programs()):
        pytest.skip("needs a Docker engine and Compose")
    base = base_image()
    source = snapshot(tmp_path_factory.mktemp("source"))
    download_wheels(source)
    (source / "limbcast/forgotten.secret").write_text("must stay out of the image")
    with Containers(source, base).running() as containers:
        yield containers


def all_ready(robot):
    return all(limb["ready"] for limb in robot.status()["limbs"].values())


def get_up(robot):
    for _ in range(ATTEMPTS):
        wait_for(lambda: all_ready(robot), 180)
        if robot.limbcast("resume") == 0 and robot.limbcast("stand") == 0:
            return
    pytest.fail(f"it did not stand: {robot.status()}")


def watch(robot, seconds):
    """Samples over so much of the simulator's time."""
    samples = [robot.measure()]

    def enough():
        samples.append(robot.measure())
        return samples[-1]["time"] > samples[0]["time"] + seconds

    wait_for(enough, 180)
    return samples


def joint_travel(samples):
    first = samples[0]["joints"]
    return max(math.dist(first[limb], each["joints"][limb]) for each in samples for limb in LIMBS)


def is_still(robot):
    return joint_travel(watch(robot, 1)) < math.radians(0.5)


@contextmanager
def walking(robot, cycles):
    """Gives the `drive` process in mid-walk, and samples of whole cycles at full speed."""

    def settled():
        status = robot.status()
        steady = status["state"] == "walking" and not status["blending"]
        return status if steady or drive.poll() is not None else None

    for _ in range(ATTEMPTS):
        if robot.status()["state"] != "standing":
            get_up(robot)
        robot.measure(reset=True)
        with robot.start("drive", "--vx", SPEED * 1000, "--seconds", 120) as drive:
            try:
                samples = watch(robot, cycles * (wait_for(settled, 120)["period"] or 0))
                if robot.status()["state"] == "walking":
                    yield drive, samples
                    return
            finally:
                if drive.poll() is None:
                    robot.limbcast("stop")
                print("drive:", drive.communicate()[0])
    pytest.fail(f"it did not keep walking: {robot.status()}")


@contextmanager
def killed(robot, service):
    container = robot.container(service)
    run("docker", "kill", container)
    try:
        yield
    finally:
        run("docker", "start", container)


@contextmanager
def paused(robot, service):
    container = robot.container(service)
    run("docker", "pause", container)
    try:
        yield
    finally:
        run("docker", "unpause", container)


@contextmanager
def disconnected(robot, service):
    container, link = robot.container(service), f"{robot.name}_link"
    run("docker", "network", "disconnect", link, container)
    try:
        yield
    finally:
        run("docker", "network", "connect", f"--alias={service}", link, container)


@pytest.mark.parametrize("program", [["docker", "compose"], ["docker-compose"]], ids=" ".join)
def test_hardware_replaces_the_simulator(program):
    if program not in compose_programs():
        pytest.skip("not installed")
    files = ["-f", "docker-compose.yml", "-f", "docker/hardware.yml"]
    devices = {limb.upper(): f"/dev/serial/by-id/{limb}" for limb in LIMBS}
    text = run(*program, *files, "config", cwd=ROOT, env=os.environ | devices)
    assert "socket://" not in text
    assert all(device in text for device in devices.values())


def test_the_documented_commands_walk_the_robot(robot):
    get_up(robot)
    report = json.loads(robot.compose("run", "--rm", "-T", "client", "status", "--json"))
    assert len({limb["slave"] for limb in report["limbs"].values()}) == 6

    with walking(robot, cycles=4) as (_, samples):
        walk = summarize_walk(samples)
    print("measured:", walk)
    assert walk.vx == pytest.approx(SPEED, rel=0.1)
    assert abs(walk.vy) < 0.1 * SPEED
    assert walk.max_tilt < math.radians(3)
    wait_for(lambda: is_still(robot))
    assert len(robot.measure()["feet_down"]) == 6


def test_each_container_has_its_own_secret_alone_and_the_image_none(robot):
    find = ["/keys", "/source", "/opt/limbcast", "-name", "*.secret", "-printf", "%f %m"]
    assert run("docker", "run", "--rm", "--net=none", "--entrypoint=find", robot.name, *find) == ""
    for container, secret in [
        (robot.container("master"), "master"),
        (robot.container("left_rear"), "slave"),
        (robot.client, "client"),
    ]:
        assert run("docker", "exec", container, "find", *find) == f"{secret}.secret 600"


def test_a_client_without_a_key_gets_no_answer(robot):
    robot.status()
    run("docker", "exec", "--env=LIMBCAST_KEY=", robot.client, "limbcast", "estop", status=4)
    assert robot.status()["state"] != "estop"


def test_keys_outlast_another_start(robot):
    read = ["docker", "exec", robot.container("master"), "sh", "-c", "cat /keys/master/*.pub"]
    before = run(*read)
    run("docker", "start", "--attach", robot.container("keys"))
    assert run(*read) == before
    assert len(set(before.split())) == 3


@pytest.mark.parametrize("outage", [killed, paused, disconnected])
@pytest.mark.parametrize("service", ["left_middle", "master"])
def test_an_outage_stops_the_robot_until_it_is_resumed(robot, service, outage):
    with walking(robot, cycles=1) as (drive, _), outage(robot, service):
        assert drive.wait(120) == 4
        wait_for(lambda: is_still(robot))
        rest = robot.measure()
        # A dead slave leaves its leg where it was; one that is only cut off sets it down.
        frozen = {service} if outage is not disconnected else set()
        assert set(rest["feet_down"]) >= set(LIMBS) - frozen
        if service != "master":
            status = robot.status()
            assert (status["state"], status["limbs"][service]["link"]) == ("fault", "lost")
            assert robot.limbcast("stand") == 4

    wait_for(lambda: all_ready(robot), 180)
    assert joint_travel([rest, *watch(robot, 1)]) < math.radians(1), "it moved with no command"
    get_up(robot)
    tilt = math.degrees(robot.measure()["max_tilt"])
    print(f"measured: {len(rest['feet_down'])} feet down, tilt up to {tilt:.2f}°")
    assert tilt < 5
    with walking(robot, cycles=1) as (_, samples):
        assert summarize_walk(samples).vx > SPEED / 2
