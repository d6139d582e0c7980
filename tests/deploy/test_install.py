"""The demo from fresh installs, outside the checkout. Run by `make test-install`."""

import json
import os
import secrets
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from deploy.shell import ATTEMPTS, run, snapshot, was_starved
from support import wait_for

pytestmark = [pytest.mark.install, pytest.mark.realtime, pytest.mark.timeout(1200)]


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    return snapshot(tmp_path_factory.mktemp("source"))


@pytest.fixture(scope="module")
def wheel(source, tmp_path_factory):
    """Built by way of the source distribution, as a release is."""
    folder = tmp_path_factory.mktemp("dist")
    run(sys.executable, "-m", "build", "--outdir", folder, source)
    return next(folder.glob("*.whl")).as_uri()


@pytest.fixture(scope="module")
def repository(source):
    git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@localhost"]
    run(*git, "init")
    run(*git, "add", ".")
    run(*git, "commit", "--no-gpg-sign", "--no-verify", "--message=Snapshot")
    return f"git+file://localhost{source}"  # An older pip takes no URL without a host.


def processes_marked(mark):
    """Every descendant inherits the environment, even after its parent has gone."""
    found = []
    for path in Path("/proc").glob("[0-9]*/environ"):
        with suppress(OSError):
            found += [path.parent.name] * (mark.encode() in path.read_bytes())
    return found


@pytest.mark.parametrize("extra", ["", "[sim]"], ids=["plain", "sim"])
@pytest.mark.parametrize("origin", ["wheel", "repository"])
def test_the_demo_runs_from_a_fresh_install(origin, extra, source, tmp_path, request):
    venv, home = tmp_path / "venv", tmp_path / "elsewhere"
    home.mkdir()
    run(sys.executable, "-m", "venv", "--without-pip", venv)
    run(
        *(sys.executable, "-m", "pip", "--python", venv / "bin/python", "install"),
        *("--constraint", source / "constraints.txt"),
        f"limbcast{extra} @ {request.getfixturevalue(origin)}",
    )
    mark = secrets.token_hex(8)
    environment = {"PATH": os.defpath, "HOME": str(home), "TEST_MARK": mark}
    command, pipe = [venv / "bin/limbcast", "demo", "--headless", "--json"], subprocess.PIPE

    for _ in range(ATTEMPTS):
        with subprocess.Popen(
            command, cwd=home, env=environment, stdout=pipe, stderr=pipe, text=True
        ) as demo:
            # The simulator, the master and six slaves.
            wait_for(lambda: len(processes_marked(mark)) > 8 or demo.poll() is not None, 120)
            output, log = demo.communicate()
        wait_for(lambda: not processes_marked(mark), 10)
        if not (demo.returncode == 4 and was_starved(log)):
            break
        print(log)

    assert demo.returncode == 0, log
    report = json.loads(output)
    assert (report["physics"], report["slaves"]) == (bool(extra), 6)
    assert report["tour"][0]["vx_mm_s" if extra else "joint_travel_deg"] > 50
    assert not list(home.iterdir())
