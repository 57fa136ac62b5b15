"""Running the agent's own filter over whole lives."""

from typing import Any

import numpy as np

from wearline.models.base import Filter, States, Steps, allocate
from wearline.models.distribution import LEVELS
from wearline.numerics.randomness import asset_key
from wearline_trainer.lives import Life


def backtest(model: Filter, life: Life, horizon: int, at: Any = None) -> np.ndarray:
    """Quantiles [at, LEVELS] of remaining life in steps, after the life's rows `at` (rising)."""
    at = np.arange(len(life.index)) if at is None else np.asarray(at, np.int64)
    if len(at) == 0:
        return np.empty((0, len(LEVELS)))
    return model.forecast(*states_at(model, life, horizon, at))


def states_at(model: Any, life: Life, horizon: int, at: np.ndarray) -> tuple[States, np.ndarray]:
    """States after the life's rows `at`, and where each of them is."""
    wanted, position = np.unique(at, return_inverse=True)
    count = wanted[-1] + 1
    # Each step works in the row of the next wanted forecast, which then stays as it was left.
    target = np.searchsorted(wanted, np.arange(count))
    states = allocate(model, len(wanted))
    model.update(states, life_steps(life, horizon, np.r_[0, target[:-1]], target))
    return states, position


def life_steps(
    life: Life, horizon: int, source: np.ndarray, target: np.ndarray, seed: int = 0
) -> Steps:
    """The life's first `len(target)` steps as a batch for a filter."""
    count = len(target)
    return Steps(
        source=source,
        target=target,
        key=np.full(count, asset_key(seed, life.asset), np.uint64),
        index=life.index[:count],
        elapsed=np.minimum(np.diff(life.index[:count], prepend=0), horizon),
        age=life.age[:count],
        values=life.values[:count],
        signal=life.signal[:count],
        duty=life.duty[:count],
        pace=life.pace[:count],
        inferred=np.zeros(count),
    )
