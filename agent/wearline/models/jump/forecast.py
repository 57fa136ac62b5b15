"""The forecast of `jump`: futures drawn from the particles, and from what is known of the jumps."""

import math

import numpy as np

from wearline.models.distribution import LEVELS
from wearline.models.jump.filter import FIELDS, Parts
from wearline.models.jump.passage import first_passage, normal, pieces
from wearline.models.jump.process import Process, drift_time, expected_jumps
from wearline.models.jump.rates import drawn, posterior
from wearline.models.particles import normalise, systematic
from wearline.numerics.fastmath import mix, normal_quantile, uniform
from wearline.numerics.interpolation import find_knot
from wearline.numerics.jit import kernel


@kernel(allocates=False)
def _gap(level: float, spread: float, u: float) -> float:
    """Draw the distance to the limit from a normal, cut off at 0 as the asset still works."""
    working = 0.5 * math.erfc(level / (spread * math.sqrt(2.0)))
    if working < 1e-6:
        return -spread * spread / level * math.log(u)
    return max(-level - spread * normal_quantile(u * working), 0.0)


@kernel(allocates=False)
def _healing(process: Process, age: float) -> float:
    """The drift that jumps away from the limit would cancel, over one more usual life."""
    end = age + process.life
    undone = max(-process.jump_mean, 0.0) * expected_jumps(process, age, end)
    return undone / (drift_time(process, end) - drift_time(process, age))


@kernel(allocates=False)
def _start(
    particle: np.ndarray, process: Process, least_drift: float, key: np.uint64
) -> tuple[float, float]:
    """One future's gap to the limit, and its drift."""
    level, drift, ll, ld, dd = particle[:5]
    variance = ll + process.limit_spread**2 + 1e-18
    gap = _gap(level, math.sqrt(variance), uniform(key, 0))
    rest = math.sqrt(max(dd - ld * ld / variance, 0.0))
    drift -= ld / variance * (gap + level)
    if least_drift < drift - 6 * rest:
        return gap, drift + rest * normal(key, 1)
    surplus = _gap(least_drift - drift, rest + 1e-300, uniform(key, 1))
    return gap, least_drift + surplus


@kernel()
def forecast(
    parts: Parts,
    rows: np.ndarray,
    process: Process,
    draws: np.ndarray,
    trust: tuple[float, float],
    least_wear: float,
    paths: int,
    horizon: float,
) -> np.ndarray:
    """With no `draws`, the jumps of `process` are taken as certain."""
    quantiles, times = np.empty((len(rows), len(LEVELS))), np.empty(paths)
    weights, parents = np.empty(parts.log_weights.shape[1], np.float32), np.empty(paths, np.uint32)
    chances = totals = np.empty(0)
    for i, row in enumerate(rows):
        normalise(parts.log_weights[row].copy(), weights)
        systematic(weights, 0.5, parents)
        age, evidence = parts.age[row, 0], parts.evidence[row]
        table = pieces(process, age, horizon)
        if len(draws):
            chances, totals = posterior(evidence, draws, trust[0])
            chances = np.cumsum(chances)
        for path in range(paths):
            key, own = mix(parts.seed[row, 0], 2**20 + path), process
            if len(draws):
                k = find_knot(chances, uniform(key, 4), 0)
                own = drawn(process, evidence, draws[k], totals[k], trust, key)
            least = max(process.least_drift, least_wear + _healing(own, age))
            gap, drift = _start(parts.particles[row, parents[path] * FIELDS :], process, least, key)
            times[path] = first_passage(own, table, age, gap, drift, key) if gap > 0 else 0.0
        times.sort()
        for level_number in range(len(LEVELS)):
            place = min(max(LEVELS[level_number] * (paths + 1) - 1, 0.0), paths - 1.0)
            j = min(int(place), paths - 2)
            quantiles[i, level_number] = times[j] + (place - j) * (times[j + 1] - times[j])
    return quantiles
