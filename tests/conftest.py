import fcntl
import json
import os

import pytest
from hypothesis import settings

from tests.release.runs import RUNS
from tests.support import fleets
from tests.support.agent import Agent
from tests.support.broker import Mosquitto
from wearline import load_bundle

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_file(tmp_path_factory):
    """The path of a file whose bytes the first worker to need them makes for all the others."""
    base = tmp_path_factory.getbasetemp()
    folder = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base

    def made(name, make):
        path = folder / name
        with (folder / f"{name}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not path.exists():
                path.write_bytes(make())
        return path

    return made


@pytest.fixture(scope="session")
def bundle_path(shared_file):
    """The file of one of `fleets.RECIPES`."""
    return lambda name: shared_file(f"{name}.bundle", lambda: fleets.train_recipe(name).to_bytes())


@pytest.fixture(scope="session")
def outcome_of(shared_file, tmp_path_factory):
    """What one of the recorded `RUNS` gives under the present code."""

    def run(name):
        return json.dumps(RUNS[name](tmp_path_factory.mktemp(name))).encode()

    return lambda name: json.loads(shared_file(f"{name}.json", lambda: run(name)).read_bytes())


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
