"""The uncertainty about the rate and size of jumps, and how an asset's own life reduces it.

A few dozen jumps cannot fix the rate λ(t) = θ₃ Φ(θ₂ + θ₁ t). So a bundle holds draws of θ from its
posterior, and under each the asset's rate is c λ(t), with c ~ Gamma(α, α). After n jumps in spans
that expected Λᵢ each, and Λ in all,

    weight of a draw ∝ Π Λᵢ / (α + Λ)^(α + n),    c ~ Gamma(α + n, α + Λ).

The mean size of a jump pools the asset's own jumps with the mean from training.
"""

import math
from typing import Annotated, Any

import numpy as np

from wearline.formats.params import Array, Params, require
from wearline.models.jump.passage import normal
from wearline.models.jump.process import LEAST_EXPECTED, Process
from wearline.numerics.jit import kernel

MAX_DRAWS = 4096  # bounds an asset's state, at 32 KiB
# Places in an asset's evidence: the age of its last reading, the jumps that were learned from,
# and by how much their sizes exceeded the usual in all. Then Σ log Λᵢ of each draw.
_READ_AT, _JUMPS, _SIZES, _LOGS = range(4)
FIELDS: dict[str, int | slice] = {
    "read_at": _READ_AT,
    "jumps": _JUMPS,
    "sizes": _SIZES,
    "logs": slice(_LOGS, None),
}
# The evidence is updated only once the mean count of jumps has changed by this much, so that a step
# with no jump costs nothing.
_LEAST_LEARNED = 0.02


class Rates(Params):
    draws: Annotated[np.ndarray, Array("draws", 3, stored=np.float32)]  # θ₁, θ₂, θ₃
    shape: float  # α
    sizes_seen: float  # the weight of training's mean jump size, in jumps

    def check(self) -> None:
        require(1 <= len(self.draws) <= MAX_DRAWS, "draws", "has too few or too many")
        require(((self.draws[:, 2] > 0) & (self.draws[:, 2] <= 10)).all(), "draws")
        require(self.shape >= 0.5, "shape")
        require(self.sizes_seen > 0, "sizes_seen")

    def fresh(self) -> np.ndarray:
        return np.zeros(_LOGS + len(self.draws))


@kernel(inline=True, allocates=False)
def _normal_cdf(z: float) -> float:
    return 0.5 * math.erfc(-z / math.sqrt(2.0))


@kernel(inline=True, allocates=False)
def _cdf_integral(z: float) -> float:
    """∫Φ up to z."""
    return z * _normal_cdf(z) + math.exp(-0.5 * z * z) / math.sqrt(2 * math.pi)


@kernel(allocates=False)
def expected(draw: np.ndarray, start: float, end: float) -> float:
    """∫λ: in closed form, or by the midpoint where that would cancel."""
    first, last = draw[1] + draw[0] * start, draw[1] + draw[0] * end
    if abs(last - first) < 1e-3:
        return draw[2] * _normal_cdf((first + last) / 2) * (end - start)
    return max(draw[2] * (_cdf_integral(last) - _cdf_integral(first)) / draw[0], 0.0)


@kernel(allocates=False)
def learn(evidence: np.ndarray, draws: np.ndarray, now: float, count: float, sizes: float) -> None:
    """Update the evidence from the particles' mean `count` of jumps, and this step's excess size."""
    new, since = count - evidence[_JUMPS], evidence[_READ_AT]
    evidence[_READ_AT] = now
    evidence[_SIZES] += sizes
    if abs(new) >= _LEAST_LEARNED and now > since:
        evidence[_JUMPS] = count
        for k in range(len(draws)):
            evidence[_LOGS + k] += new * math.log(expected(draws[k], since, now) + LEAST_EXPECTED)


@kernel()
def posterior(
    evidence: np.ndarray, draws: np.ndarray, shape: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each draw's weight, and the jumps Λ that it expected of this life so far."""
    logs, totals = evidence[_LOGS:].copy(), np.empty(len(draws))
    for k in range(len(draws)):
        totals[k] = expected(draws[k], 0.0, evidence[_READ_AT])
        logs[k] -= (shape + evidence[_JUMPS]) * math.log(shape + totals[k])
    weights = np.exp(logs - logs.max())
    return weights / weights.sum(), totals


@kernel(allocates=False)
def drawn(
    p: Process,
    evidence: np.ndarray,
    draw: np.ndarray,
    total: float,
    trust: tuple[float, float],
    key: Any,
) -> Process:
    """The process of one future, under a draw that expected `total`. `trust` is (α, sizes seen)."""
    shape, sizes = trust[0] + evidence[_JUMPS], trust[1] + evidence[_JUMPS]
    root = 1 - 1 / (9 * shape) + normal(key, 2) / math.sqrt(9 * shape)  # Wilson and Hilferty
    top = draw[2] * shape * max(root, 0.0) ** 3 / (trust[0] + total)
    mean = (
        p.jump_mean + (evidence[_SIZES] + p.jump_spread * math.sqrt(sizes) * normal(key, 3)) / sizes
    )
    return Process(
        p.drift, p.drift_spread, p.power, p.life, p.diffusion, mean, p.jump_spread, draw[0], draw[1],
        top, p.noise, p.start, p.start_spread, p.limit_spread, p.least_drift,
    )  # fmt: skip
