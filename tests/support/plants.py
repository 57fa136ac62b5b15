"""A fleet as the agent runs it, from messages to the store, with no broker and no clock."""

import json
from pathlib import Path

from wearline.config import read_config
from wearline.mqtt.router import Router
from wearline.runtime.startup import load_state
from wearline.telemetry.counters import Counters

START = 1_767_225_600.0


class Plant:
    """The fleet `fans`, whose one asset is `a`."""

    def __init__(self, folder, **fleet):
        self.folder, self.now, self.alerts, self.state = folder, START + 400 * 86_400, [], None
        folder.mkdir(parents=True, exist_ok=True)
        self.keys = {"name": "fans", "topic": "plant/{asset}"}
        self.restart(**fleet)

    def restart(self, clean=False, **changes):
        """Unless `clean`, as after a crash."""
        if self.state and clean:
            self.state.checkpoint_all()
            self.state.commit()
        if self.state:
            self.state.store.close()
        self.keys |= changes
        content = {"mqtt": {"url": "mqtt://127.0.0.1"}, "state_dir": str(self.folder)}
        as_yaml_reads_it = json.loads(
            json.dumps(content | {"fleets": [self.keys]}), parse_int=str, parse_float=str
        )
        config = read_config(as_yaml_reads_it, "", Path())
        self.state = load_state(config, lambda: None)
        self.fleet = self.state.fleets["fans"]
        self.router = Router(config, self.state, Counters())
        self.router.inputs["fans"].pair_by(self.fleet.speeds)
        self._commit()
        return self

    def _commit(self):
        while self.state.has_pending:
            self.state.begin_turn()
            self.state.catch_up(self.now)
        self.alerts += self.state.news.alerts
        self.state.news.alerts = []
        self.state.mark_told()
        self.state.commit()

    def send(self, *messages):
        """One batch of readings and events."""
        self.now += 1e-3
        topics = ("wearline/event/fans/a" if "event" in one else "plant/a" for one in messages)
        pairs = zip(topics, messages, strict=True)
        self.router.process(
            [(topic, json.dumps(one).encode(), 0, False, False) for topic, one in pairs], self.now
        )
        self._commit()
        return self

    def stream(self, messages, batch=1000):
        for start in range(0, len(messages), batch):
            self.send(*messages[start : start + batch])
        return self

    @property
    def estimate(self):
        return self.fleet.monitor.estimates(["a"])[0]

    @property
    def firing(self):
        """The rules that fire, which must be those that subscribers were told of."""
        told = {one["rule"]: one["state"] for one in self.alerts}
        assert {rule for rule in told if told[rule] == "firing"} == set(self.estimate["alerts"])
        return sorted(self.estimate["alerts"])

    @property
    def is_merged(self):
        return bool((self.fleet.monitor.state.read_record("a").rows.spans["weight"] > 1).any())
