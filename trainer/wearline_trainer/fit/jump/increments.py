"""The paper's two estimators, which see only the increments of the paths."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from wearline.models.jump.process import Process

_MOST_JUMPS = 4  # in one increment; the model takes jumps to be rare
_RATE_POINTS = 200  # at which the cumulative rate is fitted; plenty for its three numbers
_RATE_BOUNDS = ((-20, 20), (-12, 12), (-60, 0))  # for θ₁ × the oldest age, θ₂ and log θ₃


class Increments(NamedTuple):
    change: np.ndarray
    start: np.ndarray  # ages
    end: np.ndarray

    @property
    def span(self) -> np.ndarray:
        return self.end - self.start

    def expected_jumps(self, process: Process) -> np.ndarray:
        middle = process.rate_start + process.rate_slope * (self.start + self.end) / 2
        return process.rate_top * special.ndtr(middle) * self.span

    def drift_time(self, process: Process) -> np.ndarray:
        before, after = ((age / process.life) ** process.power for age in (self.start, self.end))
        return process.life * (after - before)


def _log_normal(misses: np.ndarray, variances: np.ndarray) -> np.ndarray:
    return -0.5 * (misses**2 / variances + np.log(2 * np.pi * variances))


def log_joint(data: Increments, process: Process) -> np.ndarray:
    """log P(increment, number of jumps) [numbers, increments]."""
    counts = np.arange(_MOST_JUMPS + 1)[:, None]
    expected = np.maximum(data.expected_jumps(process), 1e-300)
    misses = data.change - process.drift * data.drift_time(process) - counts * process.jump_mean
    variances = process.diffusion**2 * data.span + counts * process.jump_spread**2
    poisson = counts * np.log(expected) - expected - special.gammaln(counts + 1)
    return poisson + _log_normal(misses, variances)


def by_em(data: Increments, process: Process) -> Process:
    """A two-part mixture, with or without a jump; then θ by least squares on the jumps so far."""
    change, span = data.change, data.span
    scaled = (change - np.median(change / span) * span) / np.sqrt(span)
    floor = max(1e-3 * scaled.std(), 1e-9)
    jumped = (np.abs(scaled) > 4 * max(1.4826 * np.median(np.abs(scaled)), floor)) + 1e-6
    for _ in range(100):
        calm = np.maximum(1 - jumped, 1e-9)
        drift = calm @ change / (calm @ span)
        misses = change - drift * span
        diffusion = max(np.sqrt(calm @ (misses**2 / span) / calm.sum()), floor)
        mean = jumped @ misses / jumped.sum()
        spread = jumped @ ((misses - mean) ** 2 - diffusion**2 * span) / jumped.sum()
        # A jump must stand out, or the two parts merely share the noise between them.
        spread = np.sqrt(max(spread, 9 * diffusion**2 * np.median(span) - mean**2, floor**2))
        share = np.clip(jumped.sum() / span.sum() * span, 1e-12, 0.5)
        odds = np.log(share / (1 - share)) - _log_normal(misses, diffusion**2 * span)
        odds += _log_normal(misses - mean, diffusion**2 * span + spread**2)
        jumped, before = special.expit(odds) + 1e-12, jumped
        if np.abs(jumped - before).max() < 1e-4:
            break
    process = process._replace(drift=drift, diffusion=diffusion, jump_mean=mean, jump_spread=spread)
    return _fit_rate(data, jumped, process)


def _with_rate(process: Process, point: np.ndarray, oldest: float) -> Process:
    top = np.exp(min(point[2], 0.0))
    return process._replace(rate_slope=point[0] / oldest, rate_start=point[1], rate_top=top)


def _fit_rate(data: Increments, jumped: np.ndarray, process: Process) -> Process:
    order, oldest = np.argsort(data.end, kind="stable"), data.end.max()
    bins = np.unique(np.linspace(0, len(order), _RATE_POINTS, endpoint=False).astype(int))
    exposure = np.add.reduceat(data.span[order], bins)
    seen, ages = np.cumsum(np.add.reduceat(jumped[order], bins)), data.end[order][bins] / oldest

    def misses(point: np.ndarray) -> np.ndarray:
        expected = np.cumsum(np.exp(point[2]) * special.ndtr(point[1] + point[0] * ages) * exposure)
        # Few jumps cannot fix three numbers, so the two inside Φ lean toward 0.
        return np.r_[(expected - seen) / np.sqrt(seen + 1), 0.3 * point[:2]]

    level = np.log(min(2 * seen[-1] / exposure.sum(), 0.5))
    bounds = np.transpose(_RATE_BOUNDS)
    starts = ([0.0, 0.0, level], [3.0, -3.0, min(level + 2, -0.1)])
    fits = [optimize.least_squares(misses, start, bounds=bounds) for start in starts]
    return _with_rate(process, min(fits, key=lambda fit: fit.cost).x, oldest)


def by_likelihood(data: Increments, start: Process, nonlinear: bool) -> Process:
    """Maximise the likelihood of the Poisson mixture, starting from the EM estimate."""
    oldest, size = data.end.max(), np.hypot(start.jump_mean, start.jump_spread)
    pace = start.diffusion / np.sqrt(data.span.sum()) + 0.1 * abs(start.drift)
    precise = 1 / np.sqrt(len(data.span))  # scales each coordinate to about its standard error

    def process(point: np.ndarray) -> Process:
        return _with_rate(start, point[5:], oldest)._replace(
            drift=start.drift + pace * point[0],
            power=np.exp(0.2 * point[1]) if nonlinear else 1.0,
            diffusion=start.diffusion * np.exp(precise * point[2]),
            jump_mean=start.jump_mean + 0.2 * size * point[3],
            jump_spread=start.jump_spread * np.exp(0.2 * point[4]),
        )

    def cost(point: np.ndarray) -> float:
        leaning = 0.02 * (point[5:7] ** 2).sum() + 0.02 * point[1] ** 2
        return leaning - np.logaddexp.reduce(log_joint(data, process(point)), axis=0).sum()

    first = np.r_[np.zeros(5), start.rate_slope * oldest, start.rate_start, np.log(start.rate_top)]
    reach = 1 / precise
    bounds = [(None, None), (-6, 9), (-reach, reach), (-20, 20), (-5, 10), *_RATE_BOUNDS]
    options = {"maxiter": 40, "eps": 1e-5}
    return process(
        optimize.minimize(cost, first, method="L-BFGS-B", bounds=bounds, options=options).x
    )
