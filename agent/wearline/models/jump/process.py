"""The jump diffusion X(t) = X₀ + μ M(t) + σ B(t) + Σ jumps, which fails on reaching 0 from below.

M(t) = L (t / L)^power is the drift's shape. Jumps are N(mean, spread²) and arrive at the rate
λ(t) = θ₃ Φ(θ₂ + θ₁ t).
"""

import math
from typing import NamedTuple

from wearline.numerics.jit import kernel

LEAST_EXPECTED = 1e-9  # a floor on a step's expected jumps, so that one is never impossible


class Process(NamedTuple):
    drift: float
    drift_spread: float  # between assets
    power: float
    life: float  # L
    diffusion: float
    jump_mean: float
    jump_spread: float
    rate_slope: float
    rate_start: float
    rate_top: float
    noise: float  # the sensor's standard deviation
    start: float
    start_spread: float
    limit_spread: float  # the uncertainty of a limit that was learned from failures
    least_drift: float = -1e30  # a normal spread of drifts would let some assets never wear


@kernel(inline=True, allocates=False)
def drift_time(process: Process, age: float) -> float:
    return age if process.power == 1.0 else process.life * (age / process.life) ** process.power


@kernel(inline=True, allocates=False)
def rate(process: Process, age: float) -> float:
    z = process.rate_start + process.rate_slope * age
    return 0.5 * process.rate_top * math.erfc(-z / math.sqrt(2.0))


@kernel(allocates=False)
def expected_jumps(process: Process, start: float, end: float) -> float:
    """∫λ, by Simpson's rule."""
    middle = rate(process, (start + end) / 2)
    return (end - start) * (rate(process, start) + 4 * middle + rate(process, end)) / 6


@kernel(inline=True, allocates=False)
def predict(state: tuple[float, ...], shift: float, spread: float) -> tuple[float, ...]:
    """The Kalman state is (level, drift, and their three covariances); M has moved by `shift`."""
    level, drift, ll, ld, dd = state
    return (
        level + drift * shift,
        drift,
        ll + shift * (2 * ld + shift * dd) + spread,
        ld + shift * dd,
        dd,
    )


@kernel(inline=True, allocates=False)
def correct(state: tuple[float, ...], observed: float, noise: float) -> tuple[float, ...]:
    level, drift, ll, ld, dd = state
    surprise, total = observed - level, ll + noise
    kept = noise / total
    level, drift = level + ll / total * surprise, drift + ld / total * surprise
    return level, drift, ll * kept, ld * kept, max(dd - ld * ld / total, 0.0)
