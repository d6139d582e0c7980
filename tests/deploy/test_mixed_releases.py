"""Today's processes together with those of the first release. Run by `make test-install`.

The release is installed from the git history, and speaks only protocol 1. The simulator's shafts
tell whether the robot has moved.
"""

import json
import math
import subprocess
import sys
import time
from contextlib import ExitStack, closing, contextmanager

import pytest

from deploy.shell import ATTEMPTS, run, was_starved
from limbcast.client.simulation import simulator_channel
from limbcast_shared.transport.address import free_address
from support import LIMBCAST, ROOT

pytestmark = [pytest.mark.install, pytest.mark.realtime, pytest.mark.timeout(600)]

RELEASE = "ea7c081"
ARM_GOAL_DEG = (30, 35, 85, 55)


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    """Give the command that runs the release's `limbcast`, with today's dependencies."""
    if subprocess.run(["git", "cat-file", "-e", RELEASE], cwd=ROOT).returncode:
        pytest.skip("the git history is absent")
    folder = tmp_path_factory.mktemp("release")
    archive, installed = folder / "release.tar", folder / "installed"
    run("git", "archive", "--prefix=release/", "--output", archive, RELEASE, cwd=ROOT)
    run(sys.executable, "-m", "pip", "install", "--no-deps", "--target", installed, archive)
    # Without -P, the working directory would come first on the path.
    python = ["env", f"PYTHONPATH={installed}", sys.executable, "-P"]
    where = "import limbcast, limbcast_shared.wire as w; print(limbcast.__file__, w.VERSION)"
    assert run(*python, "-c", where).split() == [str(installed / "limbcast/__init__.py"), "1"]
    return [*python, "-m", "limbcast"]


@contextmanager
def process(*command, **options):
    with subprocess.Popen(command, text=True, **options) as running:
        try:
            yield running
        finally:
            running.terminate()


@contextmanager
def robot_of(name, master, slaves):
    """Start a master and today's simulator, and deal the limbs out among the slaves.

    Yields:
        The master's address, and a function that gives each limb's true joint positions.
    """
    address = free_address()
    with ExitStack() as stack:
        simulate = "sim", name, "--no-physics", f"--bind={address}", "--json"
        simulator = stack.enter_context(process(*LIMBCAST, *simulate, stdout=subprocess.PIPE))
        ports = list(json.loads(simulator.stdout.readline())["ports"].items())
        stack.enter_context(process(*master, "master", name, f"--bind={address}"))
        for index, slave in enumerate(slaves):
            share = ports[index :: len(slaves)]
            options = [word for limb, port in share for word in ("--limb", limb, "--port", port)]
            stack.enter_context(process(*slave, "slave", f"--master={address}", *options))
        controls = stack.enter_context(closing(simulator_channel(address)))
        yield address, lambda: controls.request("measure", reset=False)["joints"]


def walk(client, address, shafts):
    """Check that every leg swings its hip to and fro."""
    command = [*client, "drive", "--vx=60", "--seconds=4", f"--master={address}"]
    run(*client, "stand", f"--master={address}")
    samples = []
    with process(*command, stderr=subprocess.PIPE) as drive:
        while drive.poll() is None:
            samples.append(shafts())
            time.sleep(0.1)
        assert drive.returncode == 0, drive.stderr.read()
    assert len(samples[0]) == 6
    for leg in samples[0]:
        hip = [sample[leg][0] for sample in samples]
        assert max(hip) - min(hip) > math.radians(5), leg


def move_arms(client, address, shafts):
    """Check that each arm gets to a goal."""
    joints = ",".join(map(str, ARM_GOAL_DEG))
    for arm in ("left", "right"):
        run(*client, "move", f"--limb={arm}", f"--joints={joints}", f"--master={address}")
        assert list(map(math.degrees, shafts()[arm][:4])) == pytest.approx(ARM_GOAL_DEG, abs=1.5)


@pytest.mark.parametrize(("robot", "check"), [("cmbot", walk), ("eurobot", move_arms)])
@pytest.mark.parametrize("old_side", ["peers", "one slave", "master"])
def test_a_robot_works_with_processes_of_the_release(release, robot, check, old_side):
    master, slaves, client = {
        "peers": (LIMBCAST, [release], release),
        "one slave": (LIMBCAST, [release, LIMBCAST], LIMBCAST),
        "master": (release, [LIMBCAST], LIMBCAST),
    }[old_side]
    for attempt in range(1, ATTEMPTS + 1):
        try:
            with robot_of(robot, master, slaves) as (address, shafts):
                check(client, address, shafts)
            return
        except AssertionError as failure:
            if attempt == ATTEMPTS or not was_starved(str(failure)):
                raise
