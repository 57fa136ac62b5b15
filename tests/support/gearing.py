"""Machines of two components, whose sensors follow their load, on a store with no agent around it."""

import json
import time
from datetime import UTC

import numpy as np

from tests.support.configured import settings_of
from tests.support.stores import new_state
from wearline import Readings
from wearline.ingest.events import parse_event
from wearline.web.detail import detail

HOUR, DAY = 3600, 86_400
GEARBOX = "gear/box \"<b>'{{1}}'+#"  # It holds whatever a page, a label or a topic might mistake.
SENSORS = ["winding", "oil", "bar"]
FLEET = {
    "learn": "10d",
    "step": "1h",
    "sensors": SENSORS,
    "conditions": ["load"],
    "components": {"generator": ["winding"], GEARBOX: ["oil"]},
    "harmful": {"winding": "high", "bar": "low"},
}
NOISE = 0.3


def load_at(time):
    return 50 + 30 * np.sin(2 * np.pi * time / DAY)


def usual(sensor, time):
    start, slope = {"winding": (40, 0.5), "oil": (30, 0.2), "bar": (9, -0.05)}[sensor]
    return start + slope * load_at(time)


def running(first, hours, **added):
    """A row an hour. `added` has what to add to some sensors."""
    times = first + HOUR * np.arange(hours, dtype=float)
    random = np.random.default_rng([hours, len(added)])
    values = {
        name: usual(name, times) + random.normal(0, NOISE, hours) + added.get(name, 0)
        for name in SENSORS
    }
    return {"time": times, "load": load_at(times)} | values


def as_messages(topic, asset, columns):
    rows = zip(*(one.tolist() for one in columns.values()), strict=True)
    return [(topic, dict(zip(columns, row, strict=True), asset=asset)) for row in rows]


class Machine:
    """The asset `m`, which has run healthily for 30 days."""

    def __init__(self, folder, **keys):
        given = FLEET | {"time_column": "time"} | keys
        self.settings = settings_of(**{key: one for key, one in given.items() if one})
        self.folder, self.now = folder, time.time()
        self.next_time = (self.now // DAY - 1000) * DAY
        self.reopen()
        self.run(720)

    def reopen(self):
        self.state = new_state(self.folder)
        self.state.recover()
        self.state.adopt({"fans": self.settings})
        self.state.commit()
        self.fleet = self.state.fleets["fans"]

    def run(self, hours, **added):
        """Returns the alerts that it caused."""
        columns, schema = running(self.next_time, hours, **added), self.settings.bundle.schema
        values = np.column_stack([columns.get(name, columns["bar"]) for name in schema.columns])
        self.next_time += hours * HOUR
        self.state.news.alerts = []
        self.state.begin_turn()
        readings = Readings(["m"] * hours, columns["time"], values)
        self.state.feed(self.fleet, readings, np.full(hours, self.now))
        self.state.begin_turn()
        self.state.catch_up(self.now)
        self.state.commit()
        return self.state.news.alerts

    def warn(self, *sensors):
        """Raise them to twice their room, which is past the limit and short of critical."""
        bands = {one["sensor"]: one["points"][-1] for one in self.detail(period="1d")["trends"]}
        added = {name: 2 * (bands[name]["high"] - bands[name]["expected"]) for name in sensors}
        return self.run(30, **added)

    def send(self, event, **more):
        parsed = parse_event(json.dumps({"event": event, **more}).encode(), "m", UTC)
        self.state.begin_turn()
        report, self.last_id = self.state.apply(self.fleet, parsed, self.now)
        self.state.commit()
        if report.refusals:
            raise ValueError(report.refusals[0])
        return bool(report.applied)

    def shelve(self, length, **more):
        return self.send("shelved", rule="anomaly", **{"for": length}, **more)

    def wait(self, seconds):
        """Returns what shelves held back."""
        self.now += seconds
        self.state.news.unshelved = []
        self.state.pass_time(self.now)
        self.state.commit()
        return [(one["component"], one["level"], one["state"]) for one in self.state.news.unshelved]

    def detail(self, **query):
        return detail(self.fleet, "m", query)

    @property
    def estimates(self):
        return next(self.fleet.monitor.current(["m"]))

    def marked(self, mark):
        """The components whose alerts have this mark."""
        return {one["component"] for one in self.estimates.live.alerts[0] if one[mark]}
