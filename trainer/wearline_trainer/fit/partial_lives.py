"""Training lives as the agent would have seen them late, or without some of their sensors."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from wearline.features.preparation import Preparation
from wearline.features.steps import BASELINE_STEPS
from wearline.features.whole_life import infer_age
from wearline.models.allowance import Seen
from wearline_trainer.lives import Life

_USED_SHARES = (0.2, 0.4, 0.6)  # used parts are sampled at these shares of a life
_MOST_LIVES = 200  # bounds the time; plenty for one direction
_FOLDS = 10
_RIDGE = 0.01  # this share of each variance is added, as many sensors nearly repeat each other
_FALSE_RATE = 0.02  # the share of new parts that may be taken for slightly used
_FULL_GAP = 4.0  # standard deviations beyond that, at which the gap has its full size


@dataclass(frozen=True)
class View:
    life: Life  # as the model gets it; its last row is the whole life's last
    start: int  # the whole life's row from which the two differ
    dated: bool = True
    age_offset: float = 0.0
    dead: tuple[int, ...] = ()  # sensors that have no value from `start` on

    def seen(self, rows: np.ndarray) -> Seen:
        life, count = self.life, len(rows)
        ages, known = life.age - self.age_offset, ~np.isnan(life.values)
        last_ages = np.maximum.accumulate(known * ages[:, None])
        return Seen(
            age=ages[rows],
            first_age=np.full(count, ages[0]),
            age_offset=np.full(count, self.age_offset),
            dated=np.full(count, self.dated),
            repaired=np.zeros(count, bool),
            missing=np.tile(np.isin(range(known.shape[1]), self.dead), (count, 1)),
            last_age=last_ages[rows],
            baseline=np.tile(_baseline(life.values), (count, 1)),
            baseline_steps=np.cumsum(known, axis=0)[rows],
        )


def without(prep: Preparation, life: Life, sensors: list[int], start: int = 0) -> View:
    values, signal = life.values.copy(), life.signal.copy()
    values[start:, sensors] = np.nan
    if prep.signal_column in sensors:
        signal[start:] = np.nan
    return View(replace(life, values=values, signal=signal), start, dead=tuple(sensors))


def first_seen_at(prep: Preparation, life: Life, row: int, dated: bool) -> View:
    """The life as first seen at `row`. Unless `dated`, its age there is 0 or is inferred."""
    rest = life.from_row(row)
    if dated:
        return View(rest, row)
    rest = _older(rest, life.index[0] - rest.index[0])
    skipped, offset = infer_age(prep, rest.index, rest.values)
    return View(_older(rest.from_row(skipped), int(offset)), row + skipped, False, offset)


def _older(life: Life, steps: int) -> Life:
    ages = np.maximum(life.age + steps, 0.0)
    return replace(life, index=life.index + steps, age=ages, end=life.end + steps)


def _baseline(values: np.ndarray) -> np.ndarray:
    """Each sensor's mean over its first values."""
    known = ~np.isnan(values)
    first = known & (np.cumsum(known, axis=0) <= BASELINE_STEPS)
    with np.errstate(invalid="ignore"):
        return np.where(first, values, 0.0).sum(axis=0) / first.sum(axis=0)


def fit_signs_of_use(lives: list[Life], counted: bool) -> tuple[np.ndarray, float]:
    """Fisher's discriminant of new parts from used ones, and the score that new ones seldom pass.

    Kinds of part may differ by more than they wear, so this finds a mix of sensors in which they do
    not. If most used parts would not pass the score either, it takes twice the evidence to overrule
    an age that is `counted` by a meter.
    """
    lives = lives[:: 1 + len(lives) // _MOST_LIVES]
    starts = [[int(share * len(life.age)) for share in (0, *_USED_SHARES)] for life in lives]
    levels = np.array(
        [[_baseline(life.values[k:]) for k in own] for life, own in zip(lives, starts, strict=True)]
    )
    levels = levels[np.isfinite(levels).all(axis=(1, 2))]
    count, _, sensors = levels.shape
    if count < 3:
        return np.zeros(sensors), 1.0
    folds, held_out = np.arange(count) % _FOLDS, np.empty(count)
    for fold in np.unique(folds):
        direction, level = _discriminant(levels[folds != fold])
        held_out[folds == fold] = levels[folds == fold, 0] @ direction - level
    direction, level = _discriminant(levels)
    spread = np.sqrt(np.mean(held_out**2)) + 1e-6
    margin = spread * stats.t.isf(_FALSE_RATE, count - 1)  # use itself moves the score by 1
    least = level + margin * (2 if counted and margin > 1 else 1)
    return direction / (_FULL_GAP * spread), float(least / (_FULL_GAP * spread))


def _discriminant(levels: np.ndarray) -> tuple[np.ndarray, float]:
    """The direction along which used parts lie 1 from new ones, and the new parts' level on it."""
    new, used = levels[:, 0], levels[:, 1:].reshape(-1, levels.shape[2])
    scatter = np.atleast_2d(2 * np.cov(new.T) + np.cov(used.T))
    move = used.mean(axis=0) - new.mean(axis=0)
    direction = np.linalg.solve(scatter + np.diag(_RIDGE * np.diag(scatter) + 1e-9), move)
    direction /= direction @ move + 1e-12
    return direction, float(new.mean(axis=0) @ direction)
