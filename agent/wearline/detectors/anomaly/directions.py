"""The directions in which healthy deviations are independent, and how each one moves in time."""

from typing import NamedTuple

import numpy as np

from wearline.detectors.anomaly.scoring import ANCHORING, MEAN_STEPS, SMOOTHING
from wearline.numerics.jit import kernel

_SHRINKAGES = np.geomspace(1e-4, 1.0, 17)  # how far the correlations are shrunk toward 0
# A direction drifts if its means over so many blocks follow each other closely. Noise gives a
# correlation of 0 ± 0.17, and a random walk about 0.85.
_BLOCKS, _STEADY, _DRIFTING = 32, 0.4, 0.6
_CHANCE = 25.0  # the ratio of variances by which unrelated drifts may cancel


class Directions(NamedTuple):
    """As in `Baseline`, for the watched sensors."""

    unmixing: np.ndarray
    mixing: np.ndarray
    mean_variance: np.ndarray
    change_variance: np.ndarray
    shift_variance: np.ndarray
    drifting: np.ndarray
    drift: np.ndarray
    from_last: np.ndarray
    from_mean: np.ndarray


def fit_directions(z: np.ndarray, lives: np.ndarray, shrinkage: float, gap: float) -> Directions:
    """`gap` is the steps between two values of the slowest sensor."""
    count = z.shape[1]
    means, correlation = _running_means(np.ascontiguousarray(z), lives, SMOOTHING), z.T @ z / len(z)
    # What z lacks of a variance of 1 is an allowance, as large in a mean as in one step.
    rounding = np.diag(1 - np.diag(correlation))
    covariance = (1 - shrinkage) * (correlation + rounding) + shrinkage * np.eye(count)
    of_means = means.T @ means / len(z) + rounding
    unmixing, mixing, mean_variance = _diagonalised(covariance, of_means)
    alone = _drift_alone(z, unmixing, mean_variance, gap)
    if alone.any():
        together = np.ix_(~alone, ~alone)
        unmixing, mixing, mean_variance = np.eye(count), np.eye(count), np.diag(of_means).copy()
        unmixing[together], mixing[together], mean_variance[~alone] = _diagonalised(
            covariance[together], of_means[together]
        )
        mean_variance = np.maximum(mean_variance, 1 / MEAN_STEPS)
    y, means = z @ unmixing.T, means @ unmixing.T
    drifting, drift = _drift(y, gap)
    shifts = means - _running_means(means, lives, ANCHORING)
    from_last, from_mean, change_variance = _foresight(y, means, lives, drifting)
    return Directions(
        unmixing,
        mixing,
        mean_variance,
        change_variance,
        np.maximum((shifts**2).mean(axis=0), 1 / MEAN_STEPS),
        drifting * ~alone,  # a sensor that drifts alone moves no other direction
        drift,
        from_last,
        from_mean,
    )


def best_shrinkage(z: np.ndarray, fold: np.ndarray) -> float:
    """Chosen by held-out likelihood, as Ledoit and Wolf's rule would blur the closest relations."""
    loss, floor = np.zeros(len(_SHRINKAGES)), np.diag(1 - z.var(axis=0))
    for number in np.unique(fold) if len(set(fold)) > 1 else ():
        rest, own = z[fold != number], z[fold == number]
        variances, axes = np.linalg.eigh(rest.T @ rest / len(rest) + floor)
        shrunk = np.outer(1 - _SHRINKAGES, np.maximum(variances, 0.0)) + _SHRINKAGES[:, None]
        seen = ((own @ axes) ** 2).sum(axis=0) + len(own) * (floor @ axes**2).sum(axis=0)
        loss += (seen / shrunk + len(own) * np.log(shrunk)).sum(axis=1)
    return float(_SHRINKAGES[loss.argmin()])


@kernel()
def _running_means(z: np.ndarray, lives: np.ndarray, gain: float) -> np.ndarray:
    means = np.empty_like(z)
    for i in range(len(z)):
        for s in range(z.shape[1]):
            if i and lives[i] == lives[i - 1]:
                means[i, s] = means[i - 1, s] + gain * (z[i, s] - means[i - 1, s])
                continue
            total, count = 0.0, 0  # a life starts from the mean of its first steps
            while count < MEAN_STEPS and i + count < len(z) and lives[i + count] == lives[i]:
                total, count = total + z[i + count, s], count + 1
            means[i, s] = total / count
    return means


def _drift(y: np.ndarray, gap: float) -> tuple[np.ndarray, np.ndarray]:
    """How surely each direction drifts, and the variance that a walk with such steps should have."""
    blocks = np.array([own.mean(axis=0) for own in np.array_split(y, min(_BLOCKS, len(y)))])
    changes = (np.diff(blocks, axis=0) ** 2).mean(axis=0)
    # Blocks within one `gap` of a slow sensor share its value, which is no sign of drift.
    lag = int(np.clip(np.ceil(gap * len(blocks) / len(y)), 1, 4))
    apart = ((blocks[lag:] - blocks[:-lag]) ** 2).mean(axis=0)
    correlation = 1 - (apart + 1e-6) / (2 * blocks.var(axis=0) + 1e-6)
    drifting = np.clip((correlation - _STEADY) / (_DRIFTING - _STEADY), 0.0, 1.0)
    # Noise adds as much to the change over one block as to that over four; a walk does not.
    walk = (((blocks[4:] - blocks[:-4]) ** 2).mean(axis=0) - changes) / 3 * len(blocks) / 6
    return drifting, drifting * np.maximum(blocks.var(axis=0), walk)


def _diagonalised(covariance: np.ndarray, of_means: np.ndarray) -> tuple[np.ndarray, ...]:
    """The unmixing and mixing that make both diagonal, and the variances of the means."""
    variances, axes = np.linalg.eigh(covariance)
    whitening = (axes / np.sqrt(variances)).T
    mean_variance, turn = np.linalg.eigh(whitening @ of_means @ whitening.T)
    unmixing = turn.T @ whitening
    return unmixing, covariance @ unmixing.T, np.maximum(mean_variance, 1 / MEAN_STEPS)


def _drift_alone(
    z: np.ndarray, unmixing: np.ndarray, mean_variance: np.ndarray, gap: float
) -> np.ndarray:
    """The sensors that drift, unless others account for far more of that than chance could arrange.

    Such a sensor is watched by itself. Any that kept in step with it so far would later part from it.
    """
    unexplained = 1 / (1 / mean_variance @ unmixing**2)
    slow = 1 - (np.diff(z, axis=0) ** 2).mean(axis=0) / 2
    return (_drift(z, gap)[0] > 0.5) & (slow < _CHANCE * unexplained)


def _foresight(
    y: np.ndarray, means: np.ndarray, lives: np.ndarray, drifting: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Least squares of y on its last value and its mean. A drifting one is drawn to no level."""
    follows = np.flatnonzero(np.diff(lives) == 0)
    if not len(follows):
        return np.zeros(y.shape[1]), np.zeros(y.shape[1]), np.ones(y.shape[1])
    last, mean, now = y[follows], means[follows], y[follows + 1]

    def slope(of: np.ndarray, on: np.ndarray) -> np.ndarray:
        return (of * on).sum(axis=0) / ((on**2).sum(axis=0) + 1e-6)

    from_last = np.clip(slope(now - mean, last - mean), -1.0, 1.0)
    kept = np.clip(slope(now - from_last * (last - mean), mean), 0.0, 1.0)
    from_mean = kept + drifting * (1 - kept) - from_last
    variance = ((now - from_last * last - from_mean * mean) ** 2).mean(axis=0)
    # The part of y's variance that these steps do not show is taken for noise.
    return from_last, from_mean, variance + np.maximum(1 - y.var(axis=0), 0.0) + 1e-6
