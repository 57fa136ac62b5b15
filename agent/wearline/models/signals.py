"""Signals: the figures, besides the remaining life, that a forecaster or a detector gives.

Each is declared once. The estimate's fields, the metrics and the columns of `predict` follow from
that, and so do a score's alert, its Sparkplug metric, its Home Assistant sensor and its chart.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from wearline.numerics.jit import kernel

# The values of signals, by name. All are floats, so that NaN can mean that there is none.
Diagnosis = dict[str, np.ndarray]


class Alarm(NamedTuple):
    """It makes a detector's signal a score, which raises an alert of the signal's name."""

    raised: str  # the alert's words, which follow the asset's name
    cleared: str
    limit: float = 1.0
    raise_steps: int = 2  # in a row, with the score over its limit
    clear_share: float = 0.9  # of the limit
    clear_steps: int = 12  # in a row, with the score under that share
    critical: float = math.inf  # times the limit; a score past that makes the alert critical


class Signal(NamedTuple):
    name: str
    label: str
    help: str
    # An age is in steps inside a model, and in the bundle's unit in an estimate.
    unit: Literal["", "count", "ratio", "age"] = ""
    logged: bool = False  # whether the record keeps its past values, for the page's charts
    in_detail: bool = True  # whether `predict --detail` has a column for it
    alarm: Alarm | None = None


def part_key(name: str, component: str | None) -> str:
    """The key of one component's score, latch or alert."""
    return f"{name}/{component}" if component else name


STAGES = (
    Signal("stage", "Stage", "The likeliest stage of wear, from 1", "count", logged=True),
    Signal("stages", "Stages", "How many stages of wear the model has", "count"),
    Signal("stage_probability", "Sureness", "How sure the model is of that stage", "ratio"),
)
WEAR_INDEX = Signal("wear_index", "Wear index", "The model's own health index", logged=True)
SHOCKS = (
    Signal("shocks", "Shocks", "The jumps found in this life", "count"),
    Signal(
        "last_shock_age", "Last shock", "The age at the last of those jumps", "age", logged=True
    ),
)
PACE = Signal(
    "pace",
    "Pace of wear",
    "How many times as fast as usual its duty is taken to wear it",
    in_detail=False,
)
FORECASTERS_SIGNALS = (*STAGES, WEAR_INDEX, *SHOCKS, PACE)


@kernel()
def shares(stages: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """P(stage) [n, count], from the stages and the weights [n, samples] of each row's samples."""
    found = np.zeros((len(stages), count))
    for i in range(len(stages)):
        total = 0.0
        for j in range(stages.shape[1]):
            found[i, min(int(stages[i, j]), count - 1)] += weights[i, j]
            total += weights[i, j]
        for k in range(count):
            found[i, k] /= total
    return found
