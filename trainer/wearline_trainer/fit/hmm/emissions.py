"""The M-step: each state's line by weighted ridge regression, and its scale by Huber's estimate."""

import numpy as np

from wearline_trainer.fit.hmm.smoothing import Timeline

HUBER = 1.345  # the standard value, 95 % efficient for a normal mean
_HUBER_MEAN_SQUARE = 0.7102  # E min(z², 1.345²) for a standard normal
_LEAST_SCALE = 0.02  # in the index's standard deviations, so that no state collapses on a point
_LEAST_WEIGHT = 1e-4  # a step with less weight in a state is left out of its fit, for speed
_START_OFFSET = 0.5  # the outermost states start this many scales off; the paper says only "small"
_SHRINKAGES = np.geomspace(1e-4, 1e3, 30)  # λ over Σ g (t − t̄)²: from no shrinkage to a flat line


def _points(timeline: Timeline, weights: np.ndarray) -> list[np.ndarray]:
    """For each state, the steps that carry any weight in it."""
    known = ~np.isnan(timeline.values)
    carried = np.ascontiguousarray((weights > _LEAST_WEIGHT).T) & known
    return [np.flatnonzero(row if row.sum() >= 2 else known) for row in carried]


def ridge_line(
    ages: np.ndarray, values: np.ndarray, weights: np.ndarray, shrinkage: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """b = Σ g (t − t̄)(y − ȳ) / (Σ g (t − t̄)² + λ) and a = ȳ − b t̄, for each λ."""
    mean_age, mean_value = (np.average(x, weights=weights) for x in (ages, values))
    offsets = ages - mean_age
    spread = (weights * offsets**2).sum()
    slope = (weights * offsets * (values - mean_value)).sum() / (spread * (1 + shrinkage) + 1e-9)
    return mean_value - slope * mean_age, slope


def huber_scale(residuals: np.ndarray, weights: np.ndarray) -> float:
    """Solves Σ g min(r², c² s²) = 0.7102 s² Σ g, starting from the weighted MAD."""
    sizes = np.abs(residuals)
    order = np.argsort(sizes)
    middle = np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)
    scale = max(1.4826 * sizes[order[middle]], _LEAST_SCALE)
    for _ in range(30):
        clipped = np.average(np.minimum(sizes, HUBER * scale) ** 2, weights=weights)
        scale, before = np.sqrt(clipped / _HUBER_MEAN_SQUARE), scale
        if abs(scale - before) <= 1e-3 * before:
            break
    return float(scale)


def fit_lines(
    timeline: Timeline, weights: np.ndarray, shrinkage: np.ndarray, robust: bool
) -> np.ndarray:
    """Intercepts, slopes and scales [3, states]."""
    lines = np.empty((3, weights.shape[1]))
    for k, rows in enumerate(_points(timeline, weights)):
        ages, values, g = timeline.ages[rows], timeline.values[rows], weights[rows, k] + 1e-12
        intercept, slope = ridge_line(ages, values, g, shrinkage[k])
        misses = values - intercept - slope * ages
        scale = huber_scale(misses, g) if robust else np.sqrt(np.average(misses**2, weights=g))
        lines[:, k] = intercept, slope, max(scale, _LEAST_SCALE)
    return lines


def common_lines(timeline: Timeline, count: int) -> np.ndarray:
    """The paper's start: one regression over all the data, with each state's intercept set off."""
    everything = np.ones((len(timeline.values), 1))
    lines = np.repeat(fit_lines(timeline, everything, np.zeros(1), robust=False), count, axis=1)
    lines[0] += np.linspace(-_START_OFFSET, _START_OFFSET, count) * lines[2]
    return lines


def choose_shrinkage(timeline: Timeline, weights: np.ndarray) -> np.ndarray:
    """For each state, the largest λ whose held-out error is within a standard error of the best."""
    chosen = np.full(weights.shape[1], _SHRINKAGES[-1])
    for k, rows in enumerate(_points(timeline, weights)):
        ages, values, g = timeline.ages[rows], timeline.values[rows], weights[rows, k] + 1e-12
        folds, errors = timeline.folds[rows], []
        if len(np.unique(folds)) < 2:
            continue
        for held in (folds == fold for fold in np.unique(folds)):
            intercepts, slopes = ridge_line(ages[~held], values[~held], g[~held], _SHRINKAGES)
            misses = values[held, None] - intercepts - slopes * ages[held, None]
            errors.append(np.average(misses**2, axis=0, weights=g[held]))
        means, standard = np.mean(errors, 0), np.std(errors, 0, ddof=1) / np.sqrt(len(errors))
        best = means.argmin()
        chosen[k] = _SHRINKAGES[np.flatnonzero(means <= means[best] + standard[best]).max()]
    return chosen
