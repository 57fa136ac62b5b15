"""Fit `trend`: what the fleet's paths say of the shapes and the lives, whether or not they failed."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wearline.domain.schema import Schema
from wearline.errors import InputError
from wearline.models import trend
from wearline.models.distribution import P05, P95
from wearline.models.trend import POWERS, RATES, Doubts, TrendFilter, TrendParams
from wearline_trainer.fit import Fitted
from wearline_trainer.fit.calibration import RangeSettings, calibrating
from wearline_trainer.lives import Fleet, Life
from wearline_trainer.scoring.backtest import backtest, states_at
from wearline_trainer.work import Context

_BELIEF = 3.0  # the weight of the untrained prior, in lives; set by judgement
_CHECK_SHARES = np.linspace(0.3, 0.9, 7)  # the shares of each path at which its end is forecast
_BLURS = np.linspace(0.0, 1.0, 51)  # tried from the least, until the range covers 90 %
_CLEAR_WEAR = 0.05  # a path shows wear if it is less likely than this to be steady
_LEAST_ONSET = 0.25  # as under a bare limit
_LIFE_SPREAD = 0.6  # the prior spread of log life, which is nearly a factor of two


@dataclass(frozen=True)
class Settings(RangeSettings):
    rounds: int = 8

    def __post_init__(self) -> None:
        if not 0 <= self.rounds <= 1000:
            raise InputError("rounds must be from 0 to 1000")


@calibrating("trend")
def fit(fleet: Fleet, settings: Settings, context: Context) -> Fitted[TrendParams]:
    """EM: each path's posterior over shape and failure time refits the prior that they share.

    Only a path that shows wear has a shape, and says when it will end. With none, the prior is
    that of a bare limit, but for knowing how long assets have lasted.
    """
    threshold = fleet.schema.threshold
    if threshold is None or threshold.operator in ("==", "!="):
        raise InputError("trend follows one sensor to a limit: give --threshold, such as 'dp>=600'")
    params = start = trend.with_doubts(trend.untrained_params(threshold.value, threshold.rising))
    model = TrendFilter(params, fleet.horizon)
    read = [life for life in fleet.lives if np.isfinite(life.signal).sum() >= 4]
    lives, states = [], []
    for life in read:
        state = states_at(model, life, fleet.horizon, np.array([len(life.age) - 1]))[0][0][0]
        if life.failed or model.posterior(state)[2] < _CLEAR_WEAR:
            lives.append(life)
            states.append(state)
    if not lives:
        context.note(f"No record moves toward {threshold}, so this forecasts as a bare limit does.")
        lasted = np.log1p(np.median(fleet.ends))
        return Fitted(replace(start, life=np.array([lasted, 0.0])))
    for _ in range(settings.rounds):
        model = TrendFilter(params, fleet.horizon)
        posteriors = [model.posterior(state) for state in states]
        chances = np.array([chance for _, chance, _ in posteriors])
        ages = np.array([life.age[-1] for life in lives])[:, None]
        ends = ages + np.array([(edges[1:] + edges[:-1]) / 2 for edges, _, _ in posteriors])
        params = replace(_refit(start, chances, ages, ends), doubts=_doubts(len(lives), len(read)))
    return Fitted(replace(params, blur=_calibrate(params, lives, fleet.horizon)))


def _doubts(wearing: int, lives: int) -> Doubts:
    """By the rule of succession: the next of n lives is unlike them all once in n + 2 times."""
    return Doubts(
        steady=(lives - wearing + 0.5) / (lives + 1),
        onset=max(wearing / lives, _LEAST_ONSET),
        unlike=1 / (wearing + 2),
    )


def _calibrate(params: TrendParams, lives: list[Life], horizon: int) -> float:
    """The blur for 90 % coverage, from backtests that take each path's last level as the limit."""
    forecasts, truth = [], []
    for life in lives:
        known = ~np.isnan(life.signal)
        ages, path = life.age[known], life.signal[known]
        last = slice(-max(len(path) // 50, 1), None)
        level, end = path[last].mean(), ages[last].mean()
        if (level > path[0]) == params.rising and len(path) >= 8:
            stand_in = replace(
                params, limit=level, life=np.zeros(2), blur=0.0, doubts=trend.NO_DOUBTS
            )
            rows = np.searchsorted(life.age, ages[0] + (end - ages[0]) * _CHECK_SHARES)
            forecasts.append(backtest(TrendFilter(stand_in, horizon), life, horizon, rows))
            truth.append(end - life.age[rows])
    if not forecasts:
        return params.blur
    quantiles, waits = np.concatenate(forecasts), np.concatenate(truth)
    for blur in _BLURS:
        low, high = trend.blurred_evenly(quantiles, blur)[:, [P05, P95]].T
        if np.mean((low <= waits) & (waits <= high)) >= 0.9:
            break
    # The untrained value counts for a few lives.
    return float(np.sqrt(np.average([blur**2, params.blur**2], weights=[len(truth), _BELIEF])))


def _refit(
    start: TrendParams, chances: np.ndarray, ages: np.ndarray, ends: np.ndarray
) -> TrendParams:
    """`chances` is [lives, shapes, wanders, cells], and `ends` [lives, cells]."""
    total, by_shape = len(chances) + _BELIEF, chances.sum(axis=2)
    powers = by_shape[:, : len(POWERS)].sum(axis=(0, 2)) + _BELIEF * np.exp(start.powers)
    wanders = chances.sum(axis=(0, 1, 3)) + _BELIEF * np.exp(start.wanders)

    weight, centre, spread = start.exponential
    growth, belief = by_shape[:, len(POWERS) :], _BELIEF * np.exp(weight)
    steepness = np.log(RATES[:, None] * (ends / np.maximum(ages, 1e-6))[:, None])
    count = growth.sum() + belief
    usual = ((growth * steepness).sum() + belief * centre) / count
    variance = ((growth * (steepness - usual) ** 2).sum() + belief * spread**2) / count

    by_cell, logs = by_shape.sum(axis=1), np.log(ends)
    life = (by_cell * logs).sum() / len(logs)
    life_variance = ((by_cell * (logs - life) ** 2).sum() + _LIFE_SPREAD**2) / (len(logs) + 1)
    return replace(
        start,
        powers=np.log(powers / total),
        wanders=np.log(wanders / total),
        exponential=np.array([np.log(count / total), usual, max(np.sqrt(variance), 0.2)]),
        life=np.array([life, np.sqrt(life_variance * (1 + 1 / len(logs)))]),
    )


def describe(params: TrendParams, schema: Schema) -> dict[str, Any]:
    shares = np.exp(params.powers)
    return {
        "blur": round(params.blur, 2),
        "linear": round(float(shares[POWERS == 1].sum()), 2),
        "power": round(float(shares[POWERS != 1].sum()), 2),
        "exponential": round(float(np.exp(params.exponential[0])), 2),
    }
