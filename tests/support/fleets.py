"""Simulated fleets, the bundles trained on them, and their rows as readings."""

import numpy as np
import pandas as pd

from wearline import Monitor, Readings
from wearline_trainer import train
from wearline_trainer.simulate.fleet import simulate_fleet

LIMIT = "vibration>=1.45"
MODELS = [
    "age",
    "hmm",
    "countdown",
    "boosted",
    "auto",
    "hsmm-sir",
    "jump",
    "right-time",
    "hohsmm",
    "trend",
    "hazard",
]
RECIPES = {model: {"model": model} for model in MODELS} | {
    "boosted": {"model": "boosted", "settings": {"trees": 80, "rate": 0.1}},
    "hohsmm": {"model": "hohsmm", "settings": {"thresholds": 6, "sweeps": 60}},
    "trend": {"model": "trend", "threshold": LIMIT},
    "precise": {"model": "boosted", "settings": {"trees": 80, "rate": 0.1, "memory": "long"}},
    "wall": {"model": "hmm", "running": "load>0"},
}


def share_of_life(frame):
    return frame["cycle"] / frame.groupby("asset")["cycle"].transform("max")


def with_gauge(frame):
    """The pumps with one more sensor, which reads their wear almost without noise."""
    share = share_of_life(frame)
    return frame.assign(gauge=share**2 + np.random.default_rng(0).normal(0, 0.002, len(frame)))


def train_recipe(name):
    history = simulate_fleet(24, seed=1, clock="wall" if name == "wall" else "usage")
    history = with_gauge(history) if name == "precise" else history
    return train(history, conditions="load", **RECIPES[name])


def unseen(assets=3, clock="usage", seed=2):
    """Pumps that no bundle has seen, side by side in time. Wall times are Unix seconds."""
    frame = simulate_fleet(assets, seed, clock)
    if clock == "wall":
        frame["time"] = pd.to_datetime(frame["time"]).map(pd.Timestamp.timestamp)
    return frame.sort_values(frame.columns[1], kind="stable").reset_index(drop=True)


def readings(bundle, frame):
    schema = bundle.schema
    values = frame.reindex(columns=list(schema.columns)).to_numpy(float)
    return Readings(list(frame["asset"]), frame[schema.time_column].to_numpy(float), values)


def fed(bundle, frame, **options):
    """A monitor after these rows, and what it made of them."""
    monitor = Monitor(bundle, "pumps", **options)
    return monitor, monitor.feed(readings(bundle, frame), trace=True)


def figures(estimates):
    """By asset, without what depends on when a reading arrived."""
    found = {}
    for one in estimates:
        own = {key: value for key, value in one.items() if key not in ("time", "time_known")}
        # A part that is due at once has its newest reading's date.
        if own.get("replace_by") and own["replace_by"][:19] == one["time"][:19]:
            own["replace_by"] = "at once"
        found[one["asset"]] = own
    return found


def after(bundle, frame, **options):
    return figures(fed(bundle, frame, **options)[0].estimates())


def messages(frame, topic="plant/{}/telemetry"):
    rows = frame.replace({np.nan: None}).to_dict("records")
    return [(topic.format(row.pop("asset")), row) for row in rows]
