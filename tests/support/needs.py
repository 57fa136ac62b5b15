"""Things that a bare machine lacks. Their tests skip there, and fail in CI."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


def missing(reason):
    if os.environ.get("CI"):
        pytest.fail(f"{reason}, and CI may not skip")
    pytest.skip(reason)


def program(name):
    """The path of an installed program."""
    search = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin"])
    return shutil.which(name, path=search) or missing(f"{name} is not installed")


def shared_data(relative):
    """The path of a public data set, which lives beside the checkout."""
    path = ROOT.parent / "shared" / "data" / relative
    return path if path.exists() else missing(f"../shared/data/{relative} is not there")
