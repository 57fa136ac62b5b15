"""Fit the levelling of a health index."""

import numpy as np

from wearline.features.levelled import Leveller, Levelling
from wearline_trainer.lives import Life
from wearline_trainer.scoring.backtest import life_steps

_START = 0.15  # a share of a life that is long enough to average noise, yet before most wear
_LEAST_RISE = 2.0  # times the spread of the starts; with less, levelling would magnify noise


def fit_levelling(
    lives: list[Life], series: list[np.ndarray], smoothing: float
) -> Levelling | None:
    """None unless the index clearly rises to failure. `smoothing` is a share of the life."""
    ends = [life.end for life in lives if life.failed]
    steps, starts, tops = _START * np.median(ends or [0.0]), [], []
    for life, index in zip(lives, series, strict=True):
        known = ~np.isnan(index)
        if (early := known & (life.index <= steps)).any():
            starts.append(index[early].mean())
        if life.failed and known.any():
            tops.append(index[known][-3:].mean())
    if (
        not (starts and tops)
        or np.median(tops) - np.median(starts) <= _LEAST_RISE * np.std(starts) + 1e-6
    ):
        return None
    span = max(smoothing * np.median(ends), 1.0)
    return Levelling(start=np.median(starts), end=np.median(tops), steps=steps, span=span)


def levelled(
    params: Levelling | None, lives: list[Life], series: list[np.ndarray]
) -> list[np.ndarray]:
    leveller, found = Leveller(params), []
    for life, index in zip(lives, series, strict=True):
        rows = np.zeros(len(index), np.int64)
        steps = life_steps(life, 2**62, rows, rows)
        found.append(leveller.update(leveller.fresh()[None], steps, index))
    return found
