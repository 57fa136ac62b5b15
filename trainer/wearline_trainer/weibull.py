"""The Weibull fit of a fleet's lives, as a reliability engineer reads it.

With z = shape · (log t − log scale), survival is exp(−e^z).
The intervals are Wald's, on the log scale.
"""

from typing import Any

import numpy as np
from scipy import optimize, special, stats

_SHAPES = (0.05, 200.0)  # beyond these, the lives are too alike or too few to give a shape
_Z = stats.norm.ppf(0.975)
_LEAST_SAVING = 0.01  # a smaller saving is within the error of the fit


def fit_weibull(ends: np.ndarray, failed: np.ndarray, cost_ratio: float) -> dict[str, Any] | None:
    """`cost_ratio` is a failure's cost over a planned replacement's. None if there is no fit."""
    ends, failed = ends[ends > 0], failed[ends > 0]
    if len(np.unique(ends[failed])) < 2:
        return None
    logs, count = np.log(ends / ends.max()), failed.sum()

    def score(shape: float) -> float:
        weights = np.exp(shape * logs)
        return 1 / shape + logs[failed].mean() - weights @ logs / weights.sum()

    if score(_SHAPES[0]) * score(_SHAPES[1]) > 0:
        return None
    shape = optimize.brentq(score, *_SHAPES, xtol=1e-12)
    log_scale = np.log(np.exp(shape * logs).sum() / count) / shape
    z = shape * (logs - log_scale)
    cross = -shape * np.exp(z) @ z
    # The observed information of (log shape, log scale).
    covariance = np.linalg.inv([[count + np.exp(z) @ z**2, cross], [cross, shape**2 * count]])
    log_scale += np.log(ends.max())
    tenth = np.log(-np.log(0.9)) / shape
    figures = {
        "shape": (np.log(shape), [1, 0]),
        "scale": (log_scale, [0, 1]),
        "b10": (log_scale + tenth, [-tenth, 1]),
    }
    fit: dict[str, Any] = {}
    for name, (value, gradient) in figures.items():
        reach = _Z * np.sqrt(gradient @ covariance @ gradient)
        for end, side in (("", 0), ("_low", -1), ("_high", 1)):
            fit[name + end] = float(np.exp(np.clip(value + side * reach, -700, 700)))
    return fit | {"cost_ratio": cost_ratio} | _best_interval(shape, fit["scale"], cost_ratio)


def cost_rate(ages: np.ndarray, shape: float, scale: float, cost_ratio: float) -> np.ndarray:
    """The cost rate of replacing at each age, as a share of that of running to failure."""
    hazard = (ages / scale) ** shape
    return (1 + (cost_ratio - 1) * -np.expm1(-hazard)) / (
        cost_ratio * special.gammainc(1 / shape, hazard)
    )


def _best_interval(shape: float, scale: float, cost_ratio: float) -> dict[str, Any]:
    ages = scale * np.geomspace(1e-6, 10, 4000) ** (1 / shape)
    rates = cost_rate(ages, shape, scale, cost_ratio)
    saving = float(1 - rates.min())
    if saving < _LEAST_SAVING:
        return {"best_interval": None, "saving": 0.0}
    return {"best_interval": float(ages[rates.argmin()]), "saving": saving}
