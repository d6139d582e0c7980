"""What many tests need: a robot on the virtual clock, the command line, and patience."""

import json
import subprocess
import sys
import time
from functools import cache
from pathlib import Path
from unittest.mock import patch

import typer
from typer.testing import CliRunner

from limbcast.cli import app
from limbcast.launcher.virtual_rig import Rig
from limbcast_shared.files.robot.loader import load_robot
from limbcast_sim.simulator import Simulator

ROOT = Path(__file__).parent.parent
LIMBCAST = [sys.executable, "-m", "limbcast"]


def rig_of(robot="cmbot", *, physics=False, shares=None, gaits=Path(), **simulated):
    model = load_robot(robot)
    return Rig(model, Simulator(model, physics=physics, **simulated), shares, gaits)


def cli(*arguments, status=0, **options):
    """Run a command, and check its exit status and that it showed no traceback."""
    command = [*LIMBCAST, *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=170, **options)
    assert "Traceback" not in result.stderr, result.stderr
    assert result.returncode == status, result.stdout + result.stderr
    return result


def cli_json(*arguments, **options):
    return json.loads(cli(*arguments, "--json", **options).stdout)


@cache
def built_program():
    """Give the command line's parser. Typer would build it anew for each command."""
    return typer.main.get_command(app)


def cli_here(*arguments, **options):
    """Run a command in this process, which is far cheaper. Its error is raised."""
    words = list(map(str, arguments))
    with patch("typer.testing._get_command", return_value=built_program()):
        result = CliRunner().invoke(app, words, catch_exceptions=False, **options)
    assert result.exit_code == 0, result.output
    return result


def wait_for(condition, seconds=60):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.05)
    return value
