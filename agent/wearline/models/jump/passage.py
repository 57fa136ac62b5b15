"""First passage from event to event: no time steps, so a long life costs no more than a short one.

Jump times come by thinning. Between them the path is a Brownian bridge, which from a gap a to a
gap b > 0 under the limit touches it with probability exp(−2ab / σ²Δt).
"""

import math
from typing import Any

import numpy as np

from wearline.models.jump.process import Process, drift_time, rate
from wearline.numerics.fastmath import log, normal_quantile, uniform
from wearline.numerics.jit import kernel

_MOST_JUMPS = 2000  # bounds a forecast's work; a path goes on without jumps after this many


@kernel()
def pieces(process: Process, age: float, horizon: float) -> np.ndarray:
    """Approximate M by straight pieces. Returns [2, n]: times from now, and M at them."""
    table = np.empty((2, 65))
    wait, width, n = 0.0, process.life / 16, 0
    if process.power == 1.0 and (process.rate_slope == 0 or process.rate_top == 0):
        width = horizon
    while True:
        table[0, n], table[1, n] = wait, drift_time(process, age + wait)
        n += 1
        if wait >= horizon:
            return table[:, :n].copy()
        wait = horizon if n == 64 else min(wait + max(width, 0.15 * wait), horizon)


@kernel(inline=True, allocates=False)
def normal(key: Any, number: int) -> float:
    return normal_quantile(uniform(key, number))


@kernel(allocates=False)
def _touch_time(before: float, after: float, variance: float, key: Any, draw: int) -> float:
    """The share of a bridge's time at which it first touches; u / (1 − u) is inverse Gaussian."""
    mean = before / max(abs(after), 1e-9 * before)
    scaled = mean * normal(key, draw) ** 2 * variance / (2 * before * before)
    ratio = mean / (1.0 + scaled + math.sqrt(scaled * (2.0 + scaled)))
    if uniform(key, draw + 1) * (mean + ratio) > mean:
        ratio = mean * mean / ratio
    return ratio / (1.0 + ratio)


@kernel(allocates=False)
def first_passage(
    process: Process, table: np.ndarray, age: float, gap: float, drift: float, key: Any
) -> float:
    """One path's time to close `gap`, or the table's last time."""
    now, draw, jumps = 0.0, 8, 0
    for n in range(1, table.shape[1]):
        end = table[0, n]
        bound = rate(process, age + (end if process.rate_slope > 0 else table[0, n - 1]))
        slope = drift * (table[1, n] - table[1, n - 1]) / (end - table[0, n - 1])
        while now < end:
            event = now if bound > 1e-12 and jumps < _MOST_JUMPS else end
            while event < end:
                event -= log(uniform(key, draw)) / bound
                draw += 2
                if event < end and uniform(key, draw - 1) * bound <= rate(process, age + event):
                    break
            span = min(event, end) - now
            variance = process.diffusion**2 * span
            after = gap - slope * span - math.sqrt(variance) * normal(key, draw)
            exponent = 2.0 * gap * after / variance
            if after <= 0 or (exponent < 30 and -log(uniform(key, draw + 1)) > exponent):
                return now + span * _touch_time(gap, after, variance, key, draw + 2)
            now, gap, draw = min(event, end), after, draw + 5
            if event < end:
                gap -= process.jump_mean + process.jump_spread * normal(key, draw - 1)
                jumps += 1
                if gap <= 0:
                    return now
    return now
