"""From the running sums to the distribution of remaining life.

For each candidate T, with P = Σ⁻¹ + G and b = h + Σ⁻¹m:

    log L(T) = ½ bᵀP⁻¹b − ½ log|P| − ½ mᵀΣ⁻¹m − ½ log|Σ|

The innermost loops run across the candidates, so that they vectorise.
"""

from typing import NamedTuple

import numpy as np

from wearline.jit import kernel
from wearline.models.countdown.sums import BASIS, FIELDS, GRAM, MOMENT
from wearline.models.distribution import LEVELS, quantiles_from_cdf
from wearline.models.fastmath import exp, log

CANDIDATES = 32
_FINER = 8  # the likelihood is smooth in T, and is interpolated between candidates
_NEAR = 0.04  # of a life: candidates are evenly spaced in log(remaining life + this)


class Prior(NamedTuple):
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
    prior: Prior,
) -> np.ndarray:
    modes, size, _ = prior.precisions.shape
    found = np.empty((len(rows), modes, CANDIDATES))
    factors, u = np.ones((BASIS, CANDIDATES)), np.empty(CANDIDATES)
    scratch = np.ones((3, CANDIDATES))
    # The lower triangle of P by rows, with b as one more row.
    work = np.empty(((size + 1) * (size + 2) // 2, CANDIDATES))
    for k in range(BASIS):
        for c in range(CANDIDATES):
            factors[k, c] = exp(-remaining[c] * rates[k])
    for i in range(len(rows)):
        own = sums[rows[i]]
        for c in range(CANDIDATES):
            u[c] = log(max(own[0] + remaining[c], 0.05 * life) / life)
        if rates[-1] == 0:
            for k in range(1, BASIS):
                for c in range(CANDIDATES):
                    factors[k, c] = (
                        factors[k - 1, c] * life / max(own[0] + remaining[c], 0.05 * life)
                    )
        for c in range(CANDIDATES):
            u[c] = min(max(u[c], prior.log_range[0]), prior.log_range[1])
        for mode in range(modes):
            _assemble(own, factors, u, prior.precisions[mode], prior.pulls[mode], work)
            out, (a0, a1, a2) = found[i, mode], prior.constants[mode]
            for c in range(CANDIDATES):
                out[c] = a0 + u[c] * (a1 + u[c] * a2)
            _factorise(work, size, out, scratch)
    return found


@kernel(vectorise=True, allocates=False)
def _assemble(
    own: np.ndarray,
    factors: np.ndarray,
    u: np.ndarray,
    precision: np.ndarray,
    pulls: np.ndarray,
    work: np.ndarray,
) -> None:
    size = len(precision)
    for i in range(size):
        start, k, row = 1 + i // BASIS * FIELDS, i % BASIS, i * (i + 1) // 2
        for j in range(i - k):
            out, value = work[row + j], precision[i, j]
            for c in range(CANDIDATES):
                out[c] = value
        for j in range(k + 1):
            gram, value = own[start + GRAM + k * (k + 1) // 2 + j], precision[i, i - k + j]
            out, left, right = work[row + i - k + j], factors[k], factors[j]
            for c in range(CANDIDATES):
                out[c] = value + gram * left[c] * right[c]
        out, left = work[size * (size + 1) // 2 + i], factors[k]
        moment, pull, slope = own[start + MOMENT + k], pulls[0, i], pulls[1, i]
        for c in range(CANDIDATES):
            out[c] = moment * left[c] + pull + slope * u[c]


@kernel(vectorise=True, allocates=False)
def _factorise(work: np.ndarray, size: int, out: np.ndarray, scratch: np.ndarray) -> None:
    """Cholesky by columns; adds ½ bᵀP⁻¹b − ½ log|P| to `out`."""
    inverse, total, product = scratch[0], scratch[1], scratch[2]
    for j in range(size):
        pivot = j * (j + 1) // 2
        for i in range(j, size + 1):
            row = i * (i + 1) // 2
            entry = work[row + j]
            for c in range(CANDIDATES):
                total[c] = entry[c]
            for k in range(0, j - 1, 2):
                left, right = work[row + k], work[pivot + k]
                next_left, next_right = work[row + k + 1], work[pivot + k + 1]
                for c in range(CANDIDATES):
                    total[c] -= left[c] * right[c] + next_left[c] * next_right[c]
            if j % 2:
                left, right = work[row + j - 1], work[pivot + j - 1]
                for c in range(CANDIDATES):
                    total[c] -= left[c] * right[c]
            if i == j:
                for c in range(CANDIDATES):
                    inverse[c] = 1.0 / np.sqrt(max(total[c], 1e-30))
                    product[c] *= inverse[c]
            for c in range(CANDIDATES):
                entry[c] = total[c] * inverse[c]
        solved = work[size * (size + 1) // 2 + j]
        for c in range(CANDIDATES):
            out[c] += 0.5 * solved[c] * solved[c]
        if j % BASIS == BASIS - 1:
            for c in range(CANDIDATES):
                out[c] += log(product[c])
                product[c] = 1.0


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
    refined = np.empty(len(fine))
    for i in range(len(ages)):
        best = -np.inf
        for c in range(CANDIDATES):
            place = (log(ages[i] + remaining[c] + 1e-9) - log_lives[0]) / (
                log_lives[1] - log_lives[0]
            )
            place = max(place, 0.0) * (points - 1)
            j = min(int(place), points - 2)
            for mode in range(modes):
                slope = life_prior[mode, j + 1] - life_prior[mode, j]
                value = life_prior[mode, j] + (place - j) * slope + power * likelihoods[i, mode, c]
                logs[mode, c + 1] = value if abs(value) < 1e200 else -1e200
                best = max(best, logs[mode, c + 1])
        density[:] = 0.0
        for mode in range(modes):
            _refine(logs[mode], best, refined)
            for j in range(len(fine)):
                density[j] += exp(refined[j])
        for j in range(1, len(fine)):
            cdf[j] = cdf[j - 1] + (density[j] + density[j - 1]) * (fine[j] - fine[j - 1])
        scale = 1.0 / cdf[-1]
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
