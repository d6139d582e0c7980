"""The page that `demo` opens, in real processes."""

import json
import os
import signal
import subprocess
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest
from websockets.sync.client import connect

from support import wait_for
from watching_support import started

pytestmark = pytest.mark.realtime


def test_the_demo_opens_its_page_stays_and_leaves_no_process(tmp_path):
    browser = tmp_path / "browser"
    browser.write_text(f'#!/bin/sh\necho "$1" > {tmp_path}/opened\n')
    browser.chmod(0o755)
    arm = tmp_path / "arm.toml"
    arm.write_text(
        'format = 1\nname = "arm"\n[limbs.arm]\ndriver = "virtual"\nconvention = "transforms"\n'
        "joints = [{ name = 'turn', limits_deg = [-20, 20], speed_deg_s = 360, "
        "acceleration_deg_s2 = 3600 }]\ntip_mm = [100, 0, 0]\n"
    )
    environment = os.environ | {"BROWSER": str(browser), "DISPLAY": ":none"}

    def family():
        found = []
        for path in Path("/proc").glob("[0-9]*/environ"):
            with suppress(OSError):
                found += [path] * (str(browser).encode() in path.read_bytes())
        return found

    options = ("--stay", "--no-physics")
    with started("demo", arm, *options, env=environment, stderr=subprocess.STDOUT) as demo:
        output = "".join(takewhile(lambda line: "Ctrl-C" not in line, demo.stdout))
        assert demo.poll() is None, output
        url = wait_for(lambda: (tmp_path / "opened").exists() and (tmp_path / "opened").read_text())
        assert url.strip() in output
        with build_opener(ProxyHandler({})).open(url.strip()) as page:
            assert b"EMERGENCY STOP" in page.read()
        origin = url.strip().rstrip("/")
        with connect(f"ws{origin[4:]}/controls", origin=origin, proxy=None) as tab:
            wait_for(lambda: json.loads(tab.recv(60))["state"].startswith("arm: "))
        assert len(family()) > 3  # Or the last line would wait for nothing.
        demo.send_signal(signal.SIGINT)
        assert demo.wait(30) == 0
    wait_for(lambda: not family())
