"""`right-time`: from a decoded state, and the time spent in it, to remaining life.

Critical state: the Cox curve given the time spent s,

    S(r | s, x) = exp(−(H₀(s + r) − H₀(s)) exp(β·(x − x̄))).

Past the longest stay that was seen, H₀ grows with log t, so an asset can outlive all of them.
Earlier states: the rest of this dwell plus the time from its end to failure, both log-logistic.
"""

from typing import Annotated

import numpy as np

from wearline.formats.params import Array, Params, require, require_rising
from wearline.models.distribution import HAZARDS, LEVELS, WEIGHTS, time_grid
from wearline.numerics.interpolation import locate
from wearline.numerics.jit import kernel

# This many times spent in a state are tabulated and interpolated, which bounds the time to load.
_SPENT_POINTS = 48


class Cox(Params):
    coefficients: Annotated[np.ndarray, Array("covariates")]  # β
    centre: Annotated[np.ndarray, Array("covariates")]  # x̄
    risk_range: Annotated[np.ndarray, Array(2)]  # the range of β·(x − x̄) in training
    times: Annotated[np.ndarray, Array("times")]
    cumulative_hazard: Annotated[np.ndarray, Array("times")]  # H₀
    tail: float  # the slope of H₀ in log t, past the last time

    def check(self) -> None:
        for name, curve in (("times", self.times), ("cumulative_hazard", self.cumulative_hazard)):
            require_rising(curve, name)
            require(curve[0] == 0, name, "does not start at zero")
        require(np.abs(self.risk_range).max() <= 50, "risk_range")
        require(self.tail > 0, "tail")


class RemainingLife:
    def __init__(self, cox: Cox, dwells: np.ndarray, horizon: int) -> None:
        self.cox = cox
        self.horizon = float(horizon)
        self.spent_grid = time_grid(horizon, _SPENT_POINTS)
        self.stable = np.array(
            [
                [_stable_quantiles(pair[0], pair[1], spent) for spent in self.spent_grid]
                for pair in dwells
            ]
        )

    def quantiles(self, state: np.ndarray, spent: np.ndarray, covariates: np.ndarray) -> np.ndarray:
        cox = self.cox
        risk = ((covariates - cox.centre) * cox.coefficients).sum(axis=1)
        risk = np.clip(risk, *cox.risk_range)  # the Cox model is not extrapolated
        tables = (self.spent_grid, self.stable, cox.times, cox.cumulative_hazard, cox.tail)
        return _quantiles(state, spent, risk, *tables, self.horizon)


def _log_logistic_rest(median: float, shape: float, spent: float) -> np.ndarray:
    """Quantiles of D − spent given D > spent, where P(D > t) = 1 / (1 + (t / median)^shape)."""
    log_odds = shape * np.log(max(spent, 1e-9) / median)
    log_odds = np.logaddexp(log_odds, np.log(LEVELS)) - np.log1p(-LEVELS)
    return np.maximum(median * np.exp(log_odds / shape) - spent, 0.0)


def _stable_quantiles(dwell: np.ndarray, after: np.ndarray, spent: float) -> np.ndarray:
    rest = _log_logistic_rest(dwell[0], dwell[1], spent)
    totals = np.add.outer(rest, _log_logistic_rest(after[0], after[1], 0.0)).ravel()
    order = np.argsort(totals)
    weights = np.outer(WEIGHTS, WEIGHTS).ravel()[order]
    return np.interp(LEVELS, np.cumsum(weights) - weights / 2, totals[order])


@kernel()
def _quantiles(
    state: np.ndarray,
    spent: np.ndarray,
    risk: np.ndarray,
    spent_grid: np.ndarray,
    stable: np.ndarray,
    times: np.ndarray,
    hazard: np.ndarray,
    tail: float,
    horizon: float,
) -> np.ndarray:
    quantiles = np.empty((len(state), len(LEVELS)))
    for i in range(len(state)):
        if state[i] == len(stable):
            _cox_quantiles(spent[i], risk[i], times, hazard, tail, quantiles[i])
        else:
            j, share = locate(spent_grid, min(spent[i], horizon), 1)
            table = stable[state[i]]
            for level in range(len(LEVELS)):
                quantiles[i, level] = (1 - share) * table[j - 1, level] + share * table[j, level]
        lowest = 0.0
        for level in range(len(LEVELS)):
            lowest = quantiles[i, level] = min(max(quantiles[i, level], lowest), horizon)
    return quantiles


@kernel(allocates=False)
def _cox_quantiles(
    spent: float,
    risk: float,
    times: np.ndarray,
    hazard: np.ndarray,
    tail: float,
    quantiles: np.ndarray,
) -> None:
    """Solve H₀(spent + r) = H₀(spent) − log(1 − level) exp(−risk) for r."""
    j, share = locate(times, spent, 1)
    so_far = hazard[j - 1] + share * (hazard[j] - hazard[j - 1])
    if spent > times[-1]:
        so_far = hazard[-1] + tail * np.log(spent / times[-1])
    slowness = np.exp(-risk)
    for level in range(len(LEVELS)):
        wanted = so_far + HAZARDS[level] * slowness
        if wanted > hazard[-1]:
            quantiles[level] = times[-1] * np.exp((wanted - hazard[-1]) / tail) - spent
        else:
            j, share = locate(hazard, wanted, j)
            quantiles[level] = times[j - 1] + share * (times[j] - times[j - 1]) - spent
