import fcntl
import os

import pytest
from hypothesis import settings

from tests.support import fleets
from tests.support.agent import Agent
from tests.support.broker import Mosquitto
from wearline import load_bundle

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def bundle_path(tmp_path_factory):
    """The file of one of `fleets.RECIPES`, trained once for all the workers."""
    base = tmp_path_factory.getbasetemp()
    folder = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base

    def trained(name):
        path = folder / f"{name}.bundle"
        with (folder / f"{name}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not path.exists():
                path.write_bytes(fleets.train_recipe(name).to_bytes())
        return path

    return trained


@pytest.fixture(scope="session")
def bundle(bundle_path):
    return lambda name: load_bundle(bundle_path(name))


@pytest.fixture
def brokers(tmp_path):
    """Starts a Mosquitto with these lines in its config."""
    started = []

    def start(*lines, **options):
        started.append(Mosquitto(tmp_path / f"broker{len(started)}", lines, **options))
        return started[-1]

    yield start
    for one in started:
        one.close()


@pytest.fixture
def broker(brokers):
    return brokers()


@pytest.fixture
def agents(tmp_path, bundle_path):
    """Starts `wearline run`. A fleet is the name of a recipe, or its part of the config."""
    started = []

    def start(url, *fleets, start=True, folder=None, **settings):
        listed = [{"bundle": one} if isinstance(one, str) else dict(one) for one in fleets]
        for fleet in listed:
            fleet.setdefault("name", "pumps")
            fleet.setdefault("topic", "plant/{asset}/telemetry")
            if isinstance(fleet.get("bundle"), str):
                fleet["bundle"] = bundle_path(fleet["bundle"])
        started.append(Agent(folder or tmp_path / f"agent{len(started)}", url, listed, settings))
        return started[-1].start() if start else started[-1]

    yield start
    for one in started:
        one.kill()
