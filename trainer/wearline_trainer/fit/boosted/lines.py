"""Fit the lines of `boosted`: ridge regression across assets, near each of several ages (the knots)."""

from typing import NamedTuple

import numpy as np

from wearline.models.boosted.lines import Lines
from wearline_trainer.fit.boosted.examples import Examples

# The number of ages that get a line, each of which adds to the bundle. This and the values below
# are judgements; only the penalty is cross-validated.
_KNOTS = 24
_CROWDING = 0.75  # under 1, knots crowd toward the start, where features change fastest
_WINDOW = 0.5  # the weights' spread, in spaces between knots
_REACH = 3.0  # standard deviations within which a feature counts
_PENALTIES = np.geomspace(1e-3, 30, 14)
_AGE_FREEDOM = 6.0  # age is known to matter, so it is shrunk less
_NEIGHBOURS = 0.15  # the share of the knots that choose their penalty together


class _Path(NamedTuple):
    """One knot's lines for each fit and each penalty."""

    low: np.ndarray
    high: np.ndarray
    slopes: np.ndarray  # [fits, features, penalties]
    levels: np.ndarray  # [fits, 3, penalties]
    errors: np.ndarray  # [penalties] on held-out assets


def fit_lines(examples: Examples, folds: list[int]) -> list[Lines]:
    """Fit one set of lines for each of `folds`, leaving that fold out."""
    ages = examples.table[:, 0].astype(float)
    order = np.argsort(ages, kind="stable")
    shares = (np.cumsum(examples.weights[order]) / examples.weights.sum()) ** _CROWDING
    knots = np.unique(np.interp(np.linspace(0, 1, _KNOTS), shares, ages[order]))
    knots = knots if len(knots) > 1 else knots + np.array([0.0, 1.0])
    places = np.interp(ages, knots, np.arange(len(knots)))
    paths = [_path(examples, (places - k) / _WINDOW, folds) for k in range(len(knots))]

    along = np.linspace(0, 1, len(knots))
    closeness = np.exp(-0.5 * ((along[:, None] - along) / _NEIGHBOURS) ** 2)
    best = (closeness @ np.log([path.errors + 1e-12 for path in paths])).argmin(axis=1)
    low, high = np.array([path.low for path in paths]), np.array([path.high for path in paths])
    slopes = np.array([path.slopes[..., k] for path, k in zip(paths, best, strict=True)])
    levels = np.array([path.levels[..., k] for path, k in zip(paths, best, strict=True)])
    return [
        Lines(ages=knots, low=low, high=high, slopes=slopes[:, fit], levels=levels[:, fit])
        for fit in range(len(folds))
    ]


def _path(examples: Examples, distances: np.ndarray, folds: list[int]) -> _Path:
    near = np.flatnonzero(np.abs(distances) <= max(3.0, np.abs(distances).min()))
    table, target, weights, fold_of = (part[near] for part in examples)
    weights = weights * np.exp(-0.5 * distances[near] ** 2)
    centre = np.average(table, axis=0, weights=weights)
    scale = np.sqrt(np.average((table - centre) ** 2, axis=0, weights=weights))
    scale = np.maximum(scale, 1e-4 * np.abs(centre) + 1e-6)
    low, high = ((centre + side * _REACH * scale).astype(np.float32) for side in (-1, 1))
    scale[0] /= _AGE_FREEDOM
    z = (np.clip(table, low, high) - low) / scale

    slopes, levels, errors = [], [], np.zeros(len(_PENALTIES))
    for fold in folds:
        held = fold_of == fold
        if held.all():  # no other asset grew this old, so assume that the end is near
            known = examples.target[examples.folds != fold].min(keepdims=True)
            lines, starts = _ridge(z[:1], known, np.ones(1))
        else:
            known = target[~held]
            lines, starts = _ridge(z[~held], known, weights[~held])
        bounds = np.outer([known.min(), known.max()], np.ones(len(starts)))
        misses = np.clip(z[held] @ lines + starts, *bounds) - target[held, None]
        errors += weights[held] @ misses**2
        slopes.append(lines / scale[:, None])
        levels.append(np.r_[[starts], bounds])
    return _Path(low, high, np.array(slopes), np.array(levels), errors)


def _ridge(z: np.ndarray, target: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Slopes [features, penalties] and intercepts [penalties]."""
    weights = weights / weights.sum()
    centre, level = weights @ z, weights @ target
    rooted = (z - centre) * np.sqrt(weights)[:, None]
    variances, directions = np.linalg.eigh(rooted.T @ rooted)
    pull = (np.sqrt(weights) * (target - level)) @ rooted @ directions
    slopes = directions @ (pull[:, None] / (variances[:, None] + _PENALTIES))
    return slopes, level - centre @ slopes
