"""Every kind of fleet, and the files that its commands read.

A model joins by its line in `MODELS`. `test_grid.py` fails if a model or a detector is in no kind.
"""

import base64
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from tests.fixtures.make import SMALLER
from tests.release.machines import BURST, burst
from tests.support.drives import drives
from tests.support.fleets import LIMIT, RECIPES
from wearline.formats.catalog import MODELS, TRAINED
from wearline_trainer.simulate.fleet import simulate_fleet

LIMITS = f"{LIMIT} or temperature>95"
RULE = {"name": "rough", "level": "warning", "when": "vibration > 1"}
BURST_FLAGS = ("--sample-rate", 8192, "--rpm", 1750, "--bearing", 6205, "--sample-scale", 0.002)
_CONDITIONS = ("--conditions", "load,duty")
_LEARN = {"learn": "30", "sensors": ["vibration", "temperature"], "conditions": ["load"]}


@dataclass(frozen=True)
class Kind:
    """A fleet is either trained with `flags`, or made by the config's `keys`."""

    flags: tuple = ()
    keys: dict = field(default_factory=dict)
    forecasts: bool = True  # Whether it gives a remaining life.
    machines: str = "pumps"  # This names one of `HISTORIES`.


def _trained(model, *more, **traits):
    settings = RECIPES.get(model, {}).get("settings", {}) | SMALLER.get(model, {})
    flags = [word for key, value in settings.items() for word in ("--set", f"{key}={value}")]
    return Kind(("--model", model, *flags, *more), **traits)


def _configured(forecasts, machines="pumps", **keys):
    return Kind((), {"time_column": "cycle"} | keys, forecasts, machines)


KINDS = {
    **{
        model: _trained(model, *_CONDITIONS, forecasts=MODELS[model].forecaster is not None)
        for model in TRAINED
    },
    "trend": _trained("trend", *_CONDITIONS, "--threshold", LIMIT),
    "trend-limits": _trained("trend", *_CONDITIONS, "--threshold", LIMITS),
    "anomaly-limit": _trained("anomaly", *_CONDITIONS, "--threshold", LIMIT),
    "wall-clock": _trained("hmm", *_CONDITIONS, "--running", "load>0", machines="dated pumps"),
    "risk": _trained("hazard", machines="drives"),
    "trained-waveforms": _trained("age", "--waveform", "vib", *BURST_FLAGS, machines="bearings"),
    "limit": _configured(True, threshold=LIMIT),
    "limits": _configured(True, threshold=LIMITS),
    "learn": _configured(False, **_LEARN),
    "learn-limit-rule": _configured(True, threshold=LIMIT, alerts=[RULE], **_LEARN),
    "rules": _configured(False, alerts=[RULE]),
    "waveforms": _configured(
        False, "bearings", waveforms={"vib": {k: str(v) for k, v in BURST.items()}}
    ),
}


def _pumps(count, seed, clock="usage"):
    """Each has one `duty`, which is higher where the life is shorter, so a what-if has an answer."""
    frame = simulate_fleet(count, seed, clock)
    length = frame.groupby("asset")["load"].transform("size")
    return frame.assign(duty=(12_000 / length).round(-1), asset=frame["asset"] + f"-{seed}")


def _bearings(count, seed):
    rows = []
    for number in range(count):
        length = 10 + number
        for cycle in range(1, length + 1):
            samples = base64.b64decode(
                burst("outer_race" if cycle > length - 5 else None, cycle % 3)
            )
            vib = np.frombuffer(samples, "<i2").tolist()
            rows.append({"asset": f"bearing-{seed}-{number}", "cycle": cycle, "vib": vib})
    return pd.DataFrame(rows)


# Each takes whether the history is for training. The other one is of machines that no bundle saw.
HISTORIES = {
    "pumps": lambda training: _pumps(12, 1) if training else _pumps(2, 2),
    "dated pumps": lambda training: _pumps(12, 1, "wall") if training else _pumps(2, 2, "wall"),
    "drives": lambda training: drives(400) if training else drives(60, seed=1),
    "bearings": lambda training: _bearings(6, 1) if training else _bearings(2, 2),
}
