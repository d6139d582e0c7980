"""What a build needs where no image can be pulled: a base image, and wheels for it."""

import os
import platform
import shutil
import subprocess
import sys
import tempfile
import tomllib

import pytest

from deploy.shell import run

BASE = "limbcast-stand-in:bookworm-venv"
_PYTHON, _GLIBC = "3.11", 36  # Those of Debian 12.


def base_image():
    """Debian with Python. It stays in the engine for the next run."""
    if run("docker", "images", "--quiet", BASE).strip():
        return BASE
    if os.geteuid() != 0 or not shutil.which("debootstrap"):
        pytest.skip(f"making {BASE} needs root and debootstrap")
    with tempfile.TemporaryDirectory() as scratch:
        root, archive = f"{scratch}/root", f"{scratch}/root.tar"
        run("debootstrap", "--variant=minbase", "--include=python3-venv", "bookworm", root)
        run("tar", "-C", root, "--exclude=*.deb", "--exclude=./usr/share/doc", "-cf", archive, ".")
        run("docker", "import", archive, BASE)
    return BASE


def download_wheels(source):
    """Fill `wheels` in the source tree, for the stand-in's Python rather than for ours."""
    project = tomllib.loads((source / "pyproject.toml").read_text())
    tags = ["manylinux2014", *(f"manylinux_2_{minor}" for minor in range(17, _GLIBC + 1))]
    run(
        *(sys.executable, "-m", "pip", "download", "--dest=wheels", "--constraint=constraints.txt"),
        *("--only-binary=:all:", f"--python-version={_PYTHON}"),
        *(f"--platform={tag}_{platform.machine()}" for tag in tags),
        *project["build-system"]["requires"],
        *project["project"]["dependencies"],
        *project["project"]["optional-dependencies"]["sim"],
        cwd=source,
    )


def engine_answers():
    if not shutil.which("docker"):
        return False
    return subprocess.run(["docker", "info"], capture_output=True).returncode == 0
