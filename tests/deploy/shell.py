"""Running the tools that install and deploy, on a copy of the source."""

import os
import shutil
import subprocess

from support import ROOT

# A busy machine can starve a process into a watchdog's fault. Only then is a run repeated.
ATTEMPTS = 3
_SIGNS_OF_STARVATION = ("stalled", "gone silent", "heard no frames", "no answer from")


def was_starved(log):
    return any(sign in log for sign in _SIGNS_OF_STARVATION)


def run(*command, status=0, **options):
    """Run a command, check its exit status, and give its standard output."""
    result = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, stdin=subprocess.DEVNULL, **options
    )
    assert result.returncode == status, f"{command}\n{result.stdout}\n{result.stderr}"
    return result.stdout


def snapshot(folder):
    """Copy what git would commit, so that edits during a long test do not reach it."""
    listing = run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT)
    for name in filter(None, listing.split("\0")):
        if os.path.lexists(ROOT / name):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name, follow_symlinks=False)
    return folder
