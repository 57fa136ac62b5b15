"""One asset of a fleet with an anomaly score, fed through the monitor."""

from itertools import groupby

import numpy as np

from tests.support import fleets
from tests.support.configured import settings_of
from tests.support.fans import LEARN
from wearline import Monitor
from wearline.domain.readings import Event
from wearline.formats.packing import pack, unpack
from wearline.formats.saved import read_asset
from wearline.monitor import checkpoints
from wearline.monitor.estimate import STATUSES
from wearline.monitor.events import apply_event


class Run:
    """A whole frame, with the score and the status after each reading."""

    def __init__(self, frame, bundle=None, **keys):
        self.bundle = bundle or settings_of(**LEARN | keys).bundle
        self.monitor = Monitor(self.bundle, "fans")
        estimates, alerts = self.monitor.traced(fleets.readings(self.bundle, frame))
        self.score, self.missing = estimates.diagnosis["anomaly"], estimates.missing_sensors
        self.status = np.array(STATUSES)[estimates.status]
        self.alerts = [one for one in alerts if one["rule"] == "anomaly"]
        # An alert that becomes critical is sent again, which is no change of its state.
        self.changes = [state for state, _ in groupby(one["state"] for one in self.alerts)]
        self.last = self.monitor.estimates()[0]
        assert estimates.missing_sensors[-1] == self.last["missing_sensors"]


class Story:
    """Readings and events in turn, for the asset `a`."""

    def __init__(self, bundle=None, **keys):
        self.bundle = bundle or settings_of(**LEARN | keys).bundle
        self.monitor, self.alerts = Monitor(self.bundle, "fans"), []

    def feed(self, frame, rows=2000):
        for start in range(0, len(frame), rows):
            readings = fleets.readings(self.bundle, frame[start : start + rows])
            self.alerts += self.monitor.feed(readings).alerts
        return self

    def tell(self, kind, **fields):
        self.report = apply_event(self.monitor, Event("a", kind, **fields), 0.0)
        self.alerts += self.report.alerts
        return self

    def restart(self, bundle=None, checkpoint=True):
        """Only the record and the checkpoint are left."""
        old, self.bundle = self.monitor.state, bundle or self.bundle
        record = old.read_record("a")
        old.archive.write(
            "a", record.facts.stored(record.columns), old.engine.buffer.parts(0), False
        )
        saved = read_asset(unpack(pack(vars(checkpoints.save_asset(old, "a")))))
        self.monitor = Monitor(self.bundle, "fans")
        state = self.monitor.state
        facts, parts, _ = old.archive.read("a")
        state.archive.write("a", unpack(pack(facts)), unpack(pack(parts)), True)
        if checkpoint:
            report = checkpoints.load_asset(state, "a", saved, 0.0)
        else:
            report = checkpoints.reload_from_record(state, "a", 0.0)
        self.alerts += report.alerts if report else []
        return self

    @property
    def now(self):
        return self.monitor.estimates(["a"])[0]

    @property
    def changes(self):
        """Each change of a score's alert: its state, after its component if it has one."""
        own = (one for one in self.alerts if one["rule"] == "anomaly")
        return [f"{one.get('component', '')} {one['state']}".strip() for one in own]
