"""What `boosted` learns from: features at each reading, and the life that was then left."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import stats

from wearline.models.boosted import Pace
from wearline.models.boosted.features import Features
from wearline_trainer.scoring.backtest import states_at
from wearline_trainer.scoring.validation import Validation

DRAWS = 5  # possible failure times for each life that did not fail; few, for speed
_MOST_ROWS = 60_000  # bounds time and memory; neighbouring rows say much the same
_COPIES = 4  # copies of each life, half slower and half faster; more would leave each fewer rows
_MOST_SPREAD = 1.0  # caps the spread of log life, so early failures do not make absurd copies


class Examples(NamedTuple):
    table: np.ndarray  # [n, features] the age first
    target: np.ndarray
    weights: np.ndarray  # each life's sum to 1
    folds: np.ndarray


def for_lines(
    validation: Validation, features: Features, waits: np.ndarray, pace: Pace
) -> Examples:
    """Examples from the lives as recorded, with the score itself as the target."""
    unpaced = pace._replace(standard=0.0, oldest=0.0)  # a pace of 1 at every age
    return _examples(validation, features, waits, unpaced, np.ones(1), _MOST_ROWS)


def for_trees(
    validation: Validation, features: Features, waits: np.ndarray, pace: Pace
) -> Examples:
    """Each life, and copies of it that wear slower or faster. The target is at the standard pace.

    Trees soon memorise a few dozen assets. The copies show each asset's shape at several lengths of
    life, so the trees must learn the pace instead. A copy stays in its asset's fold.
    """
    lengths = np.maximum(validation.fleet.ends + waits.mean(axis=1), 1.0)
    spread = min(float(np.log(lengths).std()), _MOST_SPREAD)
    stretches = np.exp(spread * np.r_[0.0, stats.norm.ppf((np.arange(_COPIES) + 0.5) / _COPIES)])
    return _examples(validation, features, waits, pace, stretches, 2 * _MOST_ROWS)


def _examples(
    validation: Validation,
    features: Features,
    waits: np.ndarray,
    pace: Pace,
    stretches: np.ndarray,
    most_rows: int,
) -> Examples:
    fleet, parts = validation.fleet, []
    stride = 1 + len(stretches) * sum(len(life.age) for life in fleet.lives) // most_rows
    for life, own, fold in zip(fleet.lives, waits, validation.folds, strict=True):
        rows = np.arange(len(life.age))[::-stride][::-1]
        left = np.maximum(life.end - life.age[rows, None], 0.0) + own
        for stretch in stretches:
            copy = replace(life, age=stretch * life.age)
            reached = states_at(features, copy, fleet.horizon, rows)
            table, silences = features.table(*reached), features.silences(*reached)[:, None]
            paces = pace.at(np.maximum(copy.age[rows, None] - silences, 0.0))
            target = np.log((stretch * left + silences) / paces + pace.near).mean(axis=1)
            weights = np.full(len(rows), 1 / (len(rows) * len(stretches)))
            parts.append((table, target, weights, np.full(len(rows), fold)))
    return Examples(*map(np.concatenate, zip(*parts, strict=True)))
