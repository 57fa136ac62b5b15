"""A distribution of remaining life, held as its quantiles at fixed probabilities.

Quantiles need no time grid, so they serve a life of ten steps as well as one of ten thousand.
Between two levels the quantile function is a straight line.
"""

from statistics import NormalDist

import numpy as np

from wearline.formats.versioned import Versioned
from wearline.numerics.interpolation import find_knot, locate
from wearline.numerics.jit import kernel

# Steps of 2.5 %, which include the published 5, 50 and 95 %, and finer ones in the tails.
LEVELS: Versioned[np.ndarray] = np.concatenate(
    [[0.001, 0.005, 0.0125], np.arange(1, 39) / 40, [0.965, 0.975, 0.985, 0.99, 0.995, 0.999]]
)
P05, P50, P95 = (int(np.abs(LEVELS - level).argmin()) for level in (0.05, 0.5, 0.95))
HAZARDS = -np.log1p(-LEVELS)  # the cumulative hazard at each level

NORMAL_LEVELS = np.array([NormalDist().inv_cdf(level) for level in LEVELS])
# The probability that each level stands for, by the trapezoid rule.
WEIGHTS = np.diff(np.concatenate([[0.0], (LEVELS[1:] + LEVELS[:-1]) / 2, [1.0]]))


def mean(quantiles: np.ndarray) -> np.ndarray:
    # A matrix product is avoided, because BLAS rounds differently for different batch sizes.
    return (quantiles * WEIGHTS).sum(axis=-1)


def time_grid(horizon: float, points: int) -> np.ndarray:
    """Times from 0 to the horizon, dense where failure is near."""
    return horizon * np.linspace(0.0, 1.0, points) ** 2.5


def tabulated_steps(horizon: float) -> np.ndarray:
    """The whole steps at which a model tabulates its CDFs: about two for each quantile level."""
    return np.unique(time_grid(horizon, 96).round()).astype(np.int64)


@kernel(allocates=False)
def quantiles_from_cdf(times: np.ndarray, cdf: np.ndarray, quantiles: np.ndarray) -> None:
    """Invert a piecewise linear CDF. Levels that it never reaches get the last time."""
    j = 0
    for i in range(len(LEVELS)):
        j = find_knot(cdf, LEVELS[i], j)
        if j == 0 or cdf[j] < LEVELS[i]:
            quantiles[i] = times[j]
        else:
            share = (LEVELS[i] - cdf[j - 1]) / (cdf[j] - cdf[j - 1])
            quantiles[i] = times[j - 1] + share * (times[j] - times[j - 1])


@kernel(allocates=False)
def probability_within(quantiles: np.ndarray, time: float) -> float:
    """P(remaining life <= time)."""
    if time >= quantiles[-1]:
        return 1.0
    if time < quantiles[0]:
        return 0.0
    i, share = locate(quantiles, time, 1, skip_ties=True)
    return LEVELS[i - 1] + share * (LEVELS[i] - LEVELS[i - 1])


@kernel()
def mixture_quantiles(weights: np.ndarray, cdfs: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Quantiles [n, LEVELS] of mixtures: weights [n, components] on cdfs [components, times]."""
    quantiles = np.empty((len(weights), len(LEVELS)))
    cdf = np.empty(len(times))
    for i in range(len(weights)):
        cdf[:] = 0.0
        for k in range(len(cdfs)):
            weight = weights[i, k]
            if weight > 1e-9:
                own = cdfs[k]
                for j in range(len(times)):
                    cdf[j] += weight * own[j]
        quantiles_from_cdf(times, cdf, quantiles[i])
    return quantiles
