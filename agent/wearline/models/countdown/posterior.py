"""From the running sums to the distribution of remaining life.

For each candidate T, with P = Σ⁻¹ + G and b = h + Σ⁻¹m:

    log L(T) = ½ bᵀP⁻¹b − ½ log|P| − ½ mᵀΣ⁻¹m − ½ log|Σ|

Each candidate is one element of a SIMD vector, so that one factorisation serves them all.
"""

from typing import Any, NamedTuple

import numpy as np

from wearline.formats.versioned import Versioned
from wearline.models.countdown.sums import BASIS, FIELDS, GRAM, MOMENT
from wearline.models.distribution import LEVELS, quantiles_from_cdf
from wearline.numerics.fastmath import exp, log
from wearline.numerics.jit import kernel
from wearline.numerics.simd import VECTOR_SIZE, at_least, load, store

# T is at least this share of a typical life, so that the basis (t/T)ᵏ stays bounded at age 0.
SHORTEST_LIFE: Versioned[float] = 0.05
CANDIDATES = VECTOR_SIZE  # failure times; one SIMD vector holds them all
# Points between two candidates: the likelihood is smooth in T, and interpolating it is cheap.
_FINER = 8
# Candidates are evenly spaced in log(remaining life + this share of a life), so they are densest
# near failure. The value was set by judgement.
_NEAR = 0.04


class CurvePrior(NamedTuple):
    """The prior over wear curves, in the form that the likelihood needs."""

    precisions: np.ndarray  # [modes, size, size] Σ⁻¹
    pulls: np.ndarray  # [modes, 2, size] Σ⁻¹m₀ and Σ⁻¹m₁
    constants: np.ndarray  # [modes, 3] the last two terms, as a quadratic in u
    log_range: np.ndarray  # [2] u = log(T / life) is held within the lives that were seen


def candidate_grid(life: float, horizon: int) -> tuple[np.ndarray, np.ndarray]:
    """Remaining lives: the candidates, and the finer points between them."""
    near = _NEAR * life
    fine = np.geomspace(near, near + horizon, (CANDIDATES - 1) * _FINER + 1) - near
    fine[[0, -1]] = 0.0, horizon
    return fine[::_FINER].copy(), fine


@kernel(vectorise=True)
def log_likelihoods(
    sums: np.ndarray,
    rows: np.ndarray,
    remaining: np.ndarray,
    rates: np.ndarray,
    life: float,
    prior: CurvePrior,
) -> np.ndarray:
    modes, size, _ = prior.precisions.shape
    found = np.empty((len(rows), modes, CANDIDATES))
    factors, u = np.ones((BASIS, CANDIDATES)), np.empty((1, CANDIDATES))
    # The lower triangle of P by rows, with b as one more row.
    work = _aligned((size + 1) * (size + 2) // 2)
    scaled, volumes = _aligned(size), np.empty((size // BASIS, CANDIDATES))
    for k in range(BASIS):
        for c in range(CANDIDATES):
            factors[k, c] = exp(-remaining[c] * rates[k])
    for i in range(len(rows)):
        own = sums[rows[i]]
        age, least, most = own[0], prior.log_range[0], prior.log_range[1]
        for c in range(CANDIDATES):
            u[0, c] = max(age + remaining[c], SHORTEST_LIFE * life) / life
        if rates[-1] == 0:
            shrink = 1.0 / load(u, 0)
            for k in range(1, BASIS):
                store(factors, k, load(factors, k - 1) * shrink)
        for c in range(CANDIDATES):
            u[0, c] = min(max(log(u[0, c]), least), most)
        for mode in range(modes):
            _assemble(own, factors, u, prior.precisions[mode], prior.pulls[mode], work)
            a0, a1, a2 = prior.constants[mode]
            fit = _factorise(work, scaled, volumes)
            store(found[i], mode, a0 + load(u, 0) * (a1 + load(u, 0) * a2) + 0.5 * fit)
            for component in range(len(volumes)):
                for c in range(CANDIDATES):
                    found[i, mode, c] -= 0.5 * log(volumes[component, c])
    return found


@kernel(inner=True)
def _aligned(rows: int) -> np.ndarray:
    """Scratch rows that start on a cache line, or every load would straddle two."""
    room = np.empty(rows * CANDIDATES + 8)
    start = -np.int64(room.ctypes.data) % 64 // 8
    return room[start : start + rows * CANDIDATES].reshape(rows, CANDIDATES)


@kernel(vectorise=True, allocates=False, inner=True)
def _assemble(
    own: np.ndarray,
    factors: np.ndarray,
    u: np.ndarray,
    precision: np.ndarray,
    pulls: np.ndarray,
    work: np.ndarray,
) -> None:
    size, zero = len(precision), 0.0 * load(u, 0)
    for i in range(size):
        start, k, row = 1 + i // BASIS * FIELDS, i % BASIS, i * (i + 1) // 2
        factor = load(factors, k)
        for j in range(i - k):
            store(work, row + j, zero + precision[i, j])
        for j in range(k + 1):
            gram = own[start + GRAM + k * (k + 1) // 2 + j] * factor * load(factors, j)
            store(work, row + i - k + j, precision[i, i - k + j] + gram)
        pull = pulls[0, i] + pulls[1, i] * load(u, 0)
        store(work, size * (size + 1) // 2 + i, own[start + MOMENT + k] * factor + pull)


@kernel(vectorise=True, allocates=False, inner=True)
def _factorise(work: np.ndarray, scaled: np.ndarray, volumes: np.ndarray) -> Any:
    """P = L D Lᵀ by rows, leaving L with 1/D on its diagonal. Returns bᵀP⁻¹b.

    |P| is the product of `volumes`, which are kept apart so that none overflows.
    """
    size = len(scaled)
    for i in range(size + 1):
        row = i * (i + 1) // 2
        for j in range(i):
            entry, above = load(work, row + j), j * (j + 1) // 2
            for k in range(j):
                entry -= load(scaled, k) * load(work, above + k)
            store(scaled, j, entry)
            store(work, row + j, entry * load(work, above + j))
        squares = 0.0 * load(work, 0)
        for k in range(i):
            squares += load(scaled, k) * load(work, row + k)
        if i < size:
            pivot = at_least(load(work, row + i) - squares, 1e-30)
            store(work, row + i, 1.0 / pivot)
            store(volumes, i // BASIS, pivot * load(volumes, i // BASIS) if i % BASIS else pivot)
    return squares


def _spline_weights() -> np.ndarray:
    """Catmull-Rom weights [4, _FINER] on the candidates around each stretch."""
    x = np.arange(_FINER) / _FINER
    matrix = np.array([[0, -1, 2, -1], [2, 0, -5, 3], [0, 1, 4, -3], [0, 0, -1, 1]]) / 2
    return matrix @ np.array([x**0, x, x**2, x**3])


_SPLINE = _spline_weights()


@kernel(vectorise=True)
def summarise(
    likelihoods: np.ndarray,
    ages: np.ndarray,
    power: float,
    remaining: np.ndarray,
    fine: np.ndarray,
    life_prior: np.ndarray,
    log_lives: np.ndarray,
) -> np.ndarray:
    """Quantiles of prior × likelihood^power. `life_prior` is a log density, evenly in log T."""
    modes, points = life_prior.shape
    quantiles = np.empty((len(ages), len(LEVELS)))
    logs, density, cdf = np.empty((modes, CANDIDATES + 2)), np.empty(len(fine)), np.zeros(len(fine))
    refined, places = np.empty(len(fine)), np.empty(CANDIDATES)
    for i in range(len(ages)):
        age, first, last, best = ages[i], log_lives[0], log_lives[1], -np.inf
        for c in range(CANDIDATES):  # a loop of its own, so that it vectorises
            place = (log(age + remaining[c] + 1e-9) - first) / (last - first)
            places[c] = max(place, 0.0) * (points - 1)
        for mode in range(modes):
            for c in range(CANDIDATES):
                j = min(int(places[c]), points - 2)
                slope = life_prior[mode, j + 1] - life_prior[mode, j]
                value = (
                    life_prior[mode, j] + (places[c] - j) * slope + power * likelihoods[i, mode, c]
                )
                logs[mode, c + 1] = value = value if abs(value) < 1e200 else -1e200
                best = max(best, value)
        density[:] = 0.0
        for mode in range(modes):
            _refine(logs[mode], best, refined)
            for j in range(len(fine)):
                density[j] += exp(refined[j])
        total = 0.0
        for j in range(len(fine) - 1):
            total += (density[j + 1] + density[j]) * (fine[j + 1] - fine[j])
            cdf[j + 1] = total
        scale = 1.0 / total
        for j in range(len(fine)):
            cdf[j] *= scale
        quantiles_from_cdf(fine, cdf, quantiles[i])
    return quantiles


@kernel(vectorise=True, allocates=False)
def _refine(logs: np.ndarray, best: float, refined: np.ndarray) -> None:
    for c in range(1, CANDIDATES + 1):
        logs[c] = max(logs[c] - best, -400.0)
    logs[0], logs[-1] = 3 * (logs[1] - logs[2]) + logs[3], 2 * logs[-2] - logs[-3]
    for c in range(CANDIDATES - 1):
        a, b, d, e = logs[c], logs[c + 1], logs[c + 2], logs[c + 3]
        for j in range(_FINER):
            value = _SPLINE[0, j] * a + _SPLINE[1, j] * b + _SPLINE[2, j] * d + _SPLINE[3, j] * e
            refined[c * _FINER + j] = value
    refined[-1] = logs[-2]
