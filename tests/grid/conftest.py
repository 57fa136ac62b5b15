"""The files of each kind of fleet, and one agent that runs them all."""

import contextlib
import functools
import json
import shutil
import tempfile
from pathlib import Path

import pytest

from tests.grid.kinds import BURST_FLAGS, HISTORIES, KINDS
from tests.notify.targets import HookServer
from tests.support.agent import Agent
from tests.support.broker import Mosquitto
from tests.support.commands import wearline
from tests.support.configured import settings_of
from tests.support.waiting import until


@functools.cache
def _history(machines, training):
    return HISTORIES[machines](training)


class Fleet:
    """One kind of fleet. Each of its files is made on first use, once for all the workers."""

    def __init__(self, name, shared_file):
        self.name, self.kind, self._shared_file = name, KINDS[name], shared_file
        self.topic = f"plant/{name}/{{asset}}"
        self._unseen = _history(self.kind.machines, training=False)
        self._clock = self._unseen.columns[1]
        self._ends = self._unseen.groupby("asset", as_index=False)[self._clock].max()
        self.asset = self._ends["asset"][0]
        self.count = len(self._unseen)
        self.first_time = str(self._unseen[self._clock].min())
        # A bundle remembers how to read bursts, but `replay` has no bundle.
        self.waveform_flags = ("--waveform", "vib", *BURST_FLAGS) if "vib" in self._unseen else ()

    def _file(self, role, frame):
        name = f"grid {self.kind.machines} {role}"
        if "vib" in frame:
            return self._shared_file(f"{name}.parquet", frame.to_parquet)
        return self._shared_file(f"{name}.csv", lambda: frame.to_csv(index=False).encode())

    @property
    def history(self):
        return self._file("history", _history(self.kind.machines, training=True))

    @property
    def readings(self):
        return self._file("readings", self._unseen)

    @property
    def labelled(self):
        """The readings, with the last five of each asset marked as a fault."""
        is_late = self._unseen.groupby("asset").cumcount(ascending=False) < 5
        return self._file("labelled", self._unseen.assign(broken=is_late.astype(int)))

    @property
    def events(self):
        return self._file("events", self._ends.assign(event="failed"))

    @property
    def truth(self):
        return self._file("truth", self._ends[["asset"]].assign(rul=3))

    @property
    def bundle(self):
        """For a fleet that the config makes, this is the bundle that the agent builds for it."""

        def make():
            if not self.kind.flags:
                return settings_of(**self.kind.keys).bundle.to_bytes()
            with tempfile.TemporaryDirectory() as folder:
                wearline("train", history, "-o", Path(folder) / "made", *self.kind.flags)
                return (Path(folder) / "made").read_bytes()

        history = self.history
        return self._shared_file(f"grid {self.name}.bundle", make)

    @property
    def entry(self):
        """Its part of the config."""
        source = {"bundle": str(self.bundle)} if self.kind.flags else self.kind.keys
        plans = {"costs": {"planned": 1, "failure": 10}, "horizons": [24]}
        own = {"name": self.name, "topic": self.topic} | source
        return own | plans if self.kind.forecasts else own


@pytest.fixture(scope="session")
def fleets(shared_file):
    return {name: Fleet(name, shared_file) for name in KINDS}


class Plant:
    """An agent that has had the readings of every fleet, and a copy of its state."""

    token = "a-token-for-these-tests"

    def __init__(self, folder, fleets, stack):
        self.broker = stack.enter_context(contextlib.closing(Mosquitto(folder / "broker")))
        self.hook = stack.enter_context(contextlib.closing(HookServer()))
        (folder / "token").write_text(self.token)
        settings = {"http_token_file": "token", "notify": [{"url": self.hook.url}]}
        entries = [fleet.entry for fleet in fleets.values()]
        self.agent = Agent(folder, self.broker.url, entries, settings)
        stack.callback(self.agent.kill)
        self.agent.start()
        for fleet in fleets.values():
            place = ("--broker", self.broker.url, "--topic", fleet.topic)
            wearline("replay", fleet.readings, *place, "--rate", 0, *fleet.waveform_flags)
        self.agent.has_handled(sum(fleet.count for fleet in fleets.values()))
        until(lambda: self.agent.metric("wearline_pending_assets") == 0, self.agent.log)
        self.agent.stop()
        self.saved_state = shutil.copytree(self.agent.state, folder / "saved")
        self.agent.start()

    def config_of(self, fleet, folder, state=True):
        """A config of this fleet alone, for a stopped agent with its own copy of the state."""
        if state:
            shutil.copytree(self.saved_state, folder / "state")
        content = {
            "mqtt": {"url": self.broker.url},
            "state_dir": "state",
            "notify": [{"url": self.hook.url}],
            "fleets": [fleet.entry],
        }
        folder.mkdir(exist_ok=True)
        (folder / "agent.yaml").write_text(json.dumps(content))
        return folder / "agent.yaml"


@pytest.fixture(scope="module")
def plant(fleets, tmp_path_factory):
    with contextlib.ExitStack() as stack:
        made = Plant(tmp_path_factory.mktemp("plant"), fleets, stack)
        yield made
        made.agent.stop()
