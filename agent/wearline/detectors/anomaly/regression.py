"""Each sensor as a ridge regression on the conditions. Its strength is chosen on held-out time."""

from typing import NamedTuple

import numpy as np

from wearline.detectors.anomaly.baseline import count_terms
from wearline.detectors.anomaly.memory import LAGS

FOLDS = 5  # stretches of time, each left out of one fit
LEAST_VALUES = 10  # A sensor is watched only with this many values.
_RIDGES = np.array([1e-8, 1e-5, 1e-3, 1e-2, 0.1, 1.0, 10.0])  # as shares of a term's sum of squares
_AS_GOOD = 1.05
_FINER = 5.0  # Curves and lags are held back this much more than straight lines.
_CONDITION_SHARE = 0.02  # A condition's scale is at least this share of its mean.


class Regression(NamedTuple):
    centre: np.ndarray  # [inputs]
    scale: np.ndarray
    terms: np.ndarray  # [rows, terms]
    effects: np.ndarray  # [terms, sensors]
    residuals: np.ndarray  # [rows, sensors]; NaN where there is no value
    held_out: np.ndarray  # the same, each from the fit that left its stretch out


def regress(inputs: np.ndarray, values: np.ndarray) -> Regression:
    inputs, values = inputs.astype(float), values.astype(float)
    centre, scale, terms = _terms(inputs)
    effects, held_out = np.zeros((terms.shape[1], values.shape[1])), np.full(values.shape, np.nan)
    present, alike = ~np.isnan(values.T), dict[bytes, list[int]]()
    for sensor in np.flatnonzero(present.sum(axis=1) >= LEAST_VALUES).tolist():
        alike.setdefault(present[sensor].tobytes(), []).append(sensor)
    penalty = np.full(terms.shape[1], _FINER)
    penalty[: 1 + len(centre) // (1 + LAGS)], penalty[0] = 1.0, 0.0
    for sensors in alike.values():
        cells = np.ix_(rows := present[sensors[0]], sensors)
        effects[:, sensors], held_out[cells] = _ridge(terms[rows], values[cells], np.diag(penalty))
    residuals = np.where(np.isnan(held_out), np.nan, values - terms @ effects)
    return Regression(centre, scale, terms, effects, residuals, held_out)


def _terms(inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As `baseline.fill_terms` gives them. A running mean has the scale of its condition."""
    count, centre = inputs.shape[1] // (1 + LAGS), inputs.mean(axis=0).astype(np.float32)
    scale = np.maximum(inputs[:, :count].std(axis=0), _CONDITION_SHARE * np.abs(centre[:count]))
    scale = np.tile(np.where(scale > 1e-30, scale, 1.0), 1 + LAGS).astype(np.float32)
    units, (first, second) = (inputs - centre) / scale, np.tril_indices(count)
    if count_terms(count) < 1 + inputs.shape[1] + len(first):
        first = second = np.arange(count)
    products = units[:, first] * units[:, second]
    return centre, scale, np.column_stack([np.ones(len(inputs)), units, products])


def _ridge(
    terms: np.ndarray, values: np.ndarray, penalty: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The effects and the held-out residuals, for sensors that have no gaps in these rows."""
    middle, edges = values.mean(axis=0), np.arange(FOLDS + 1) * len(terms) // FOLDS
    values, folds = values - middle, list(map(slice, edges[:-1], edges[1:]))
    squares = np.array([terms[fold].T @ terms[fold] for fold in folds])
    products = np.array([terms[fold].T @ values[fold] for fold in folds])
    # Each fit leaves out one fold, but for the last, which leaves out none.
    squares, products = (own.sum(axis=0) - np.r_[own, 0 * own[:1]] for own in (squares, products))
    ridges = len(terms) * _RIDGES[:, None, None, None] * penalty
    effects = np.linalg.solve(squares + ridges, products[None])
    errors = np.hstack([values[own] - terms[own] @ effects[:, f] for f, own in enumerate(folds)])
    # Conditions that only kept step with a season must not be trusted, so a tie goes to the stronger.
    losses, sensors = np.abs(errors).mean(axis=1), np.arange(values.shape[1])
    best = len(_RIDGES) - 1 - (losses <= _AS_GOOD * losses.min(axis=0))[::-1].argmax(axis=0)
    chosen = effects[best, -1, :, sensors].T
    chosen[0] += middle
    return chosen, errors[best, :, sensors].T
