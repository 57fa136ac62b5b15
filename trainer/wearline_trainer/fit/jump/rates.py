"""The posterior of the jumps' rate λ(t) = θ₃ Φ(θ₂ + θ₁ t), as draws.

With n jumps in all and S = ∫Φ over the time watched, a flat prior on log θ₃ makes it Gamma(n, S).
That leaves two numbers, Φ's argument at age 0 and at the oldest age, which fit on a grid.
"""

import numpy as np
from scipy import special

from wearline.models.jump.process import Process
from wearline.models.jump.rates import Rates
from wearline_trainer.fit.jump.increments import Increments, log_joint

_DRAWS = 256  # about as many as a forecast has paths; each is 8 bytes of an asset's state
_BINS = 64  # ages are put in this many bins, within which the rate changes little
_POINTS = 96  # on each side of the grid
_REACH = 12.0  # the grid's bound on Φ's argument; under 2 % of the prior lies beyond it
_PRIOR_SPREAD = 5.0  # for Φ's argument at age 0 and its rise; wide, as Φ may be anywhere
_NEGLIGIBLE = 12.0  # the next grid leaves out points this far under the best log posterior


def fit_rates(
    data: Increments, owners: np.ndarray, process: Process, random: np.random.Generator
) -> Rates:
    """`owners` gives each increment's life."""
    # An increment also holds the sensor's noise twice, which must not pass for small jumps.
    scatter = np.sqrt(process.diffusion**2 + 2 * process.noise**2 / np.median(data.span))
    joint = log_joint(data, process._replace(diffusion=scatter))
    jumps = np.arange(len(joint)) @ special.softmax(joint, axis=0)
    lives, oldest = owners.max() + 1, data.end.max()
    # Temper the likelihood for use on other assets: one record counts half, a large fleet in full.
    power = lives / (lives + 1)
    shares = (data.start + data.end) / (2 * oldest)
    bins = np.minimum(shares * _BINS, _BINS - 1).astype(int)
    watched, seen = (power * np.bincount(bins, one, _BINS) for one in (data.span, jumps))
    ages = power * np.bincount(bins, shares * data.span, _BINS) / np.maximum(watched, 1e-300)
    count = max(seen.sum(), 1.0)

    low, high = np.full(2, -_REACH), np.full(2, _REACH)
    for _ in range(3):  # each grid closes in on where the last had weight
        cell = (high - low) / (_POINTS - 1)
        points = low + cell * np.indices((_POINTS, _POINTS)).reshape(2, -1).T
        logs = _log_posterior(points, ages, watched, seen)[0]
        likely = points[logs > logs.max() - _NEGLIGIBLE]
        low, high = likely.min(axis=0) - cell, likely.max(axis=0) + cell
    places = np.searchsorted(np.cumsum(special.softmax(logs)), (np.arange(_DRAWS) + 0.5) / _DRAWS)
    chosen = points[places] + cell * random.uniform(-0.5, 0.5, (_DRAWS, 2))
    tops = np.minimum(count / _log_posterior(chosen, ages, watched, seen)[1], 1.0)
    draws = np.c_[(chosen[:, 1] - chosen[:, 0]) / oldest, chosen[:, 0], tops]
    unlike = _variance_between_lives(owners, jumps, data.expected_jumps(process))
    return Rates(
        draws=draws.astype(np.float32), shape=max(1 / (1 / count + unlike), 0.5), sizes_seen=count
    )


def _log_posterior(
    points: np.ndarray, ages: np.ndarray, watched: np.ndarray, seen: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The log posterior, with θ₃ integrated out up to one jump a step. Also returns S."""
    start, rise, count = points[:, 0], points[:, 1] - points[:, 0], max(seen.sum(), 1.0)
    log_shapes = special.log_ndtr(start[:, None] + rise[:, None] * ages)
    areas = np.exp(log_shapes) @ watched + 1e-300
    possible = np.log(special.gammainc(count, areas) + 1e-300)
    prior = -0.5 * (start**2 + rise**2) / _PRIOR_SPREAD**2
    return log_shapes @ seen - count * np.log(areas) + possible + prior, areas


def _variance_between_lives(owners: np.ndarray, jumps: np.ndarray, expected: np.ndarray) -> float:
    """The variance of each life's factor on the rate, from scatter beyond that of Poisson counts."""
    counts, means = np.bincount(owners, jumps), np.bincount(owners, expected)
    means *= counts.sum() / max(means.sum(), 1e-300)
    return max(((counts - means) ** 2 - means).sum() / max((means**2).sum(), 1e-300), 0.0)


def central(process: Process, rates: Rates) -> Process:
    """Set θ to the most central draw, because the likeliest θ can lie anywhere on a flat ridge."""
    ranks = rates.draws.argsort(axis=0).argsort(axis=0)
    middle = ((ranks - len(ranks) / 2) ** 2).sum(axis=1).argmin()
    slope, start, top = rates.draws[middle].tolist()
    return process._replace(rate_slope=slope, rate_start=start, rate_top=top)
