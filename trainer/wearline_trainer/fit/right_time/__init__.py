"""Fit `right-time`: an HMM for each life, a pool of merged HMMs, a Cox model of the last state."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from wearline.domain.schema import Schema
from wearline.errors import InputError
from wearline.models.right_time import RightTimeParams
from wearline.models.right_time.life import Cox
from wearline.models.right_time.pool import Indicators, Pool, PoolParams
from wearline_trainer.fit import Fitted
from wearline_trainer.fit.calibration import RangeSettings, calibrating
from wearline_trainer.fit.pca_index import fit_pca_index
from wearline_trainer.fit.right_time.asset_hmm import fit_hmm
from wearline_trainer.fit.right_time.landmarks import Landmarks, find_landmarks
from wearline_trainer.fit.right_time.pool import build_pool
from wearline_trainer.fit.right_time.survival import fit_cox, fit_log_logistic
from wearline_trainer.lives import Fleet, Life, shares_of_life
from wearline_trainer.work import Context

_LEAST_FAILURES = 3  # a bare minimum for a pool and a survival curve
_MAX_INDICATORS = 6  # each adds covariates to the Cox model; the paper has two
_COX_LANDMARKS = 400  # besides each life's first; bounds the time of the Cox fit
_LEAST_VARIANCE = 1e-3  # a share of the fleet's variance, so that no state collapses on a point


@dataclass(frozen=True)
class Settings(RangeSettings):
    # "pca" for the health index, a count of sensors to choose, or their names joined by commas.
    indicators: str = "pca"
    states: int = 3
    members: int = 5
    decoder: Literal["mean", "viterbi"] = "mean"
    penalty: float = 0.05

    def __post_init__(self) -> None:
        if not 2 <= self.states <= 6 or not 1 <= self.members <= 10:
            raise InputError("right-time takes 2 to 6 states and 1 to 10 members")
        if not 0 <= self.penalty < np.inf:
            raise InputError("penalty must be 0 or more")


@calibrating("right-time")
def fit(fleet: Fleet, settings: Settings, context: Context) -> Fitted[RightTimeParams]:
    pool = _fit_pool(fleet, _choose_indicators(fleet, settings.indicators), settings, context)
    landmarks = find_landmarks(Pool(pool), fleet.lives)
    cox = _fit_critical(landmarks, settings, context)
    dwells = [_fit_stable(landmarks, state, fleet.horizon) for state in range(settings.states - 1)]
    return Fitted(RightTimeParams(pool=pool, cox=cox, dwells=np.array(dwells)))


def describe(params: RightTimeParams, schema: Schema) -> dict[str, Any]:
    indicators = params.pool.indicators
    names = ["pca"] if indicators.index else [schema.sensors[i] for i in indicators.columns]
    members, states = params.pool.stay.shape
    stable = range(1, states)
    covariates = [f"steps in state {k}" for k in stable]
    covariates += [f"mean {name} in state {k}" for k in stable for name in names]
    coefficients = params.cox.coefficients.round(4).tolist()
    return {
        "indicators": names,
        "members": members,
        "states": states,
        "decoder": "viterbi" if params.pool.viterbi else "mean",
        "cox_coefficients": dict(zip(covariates, coefficients, strict=True)),
    }


def _choose_indicators(fleet: Fleet, wanted: str) -> Indicators:
    sensors = fleet.schema.sensors
    if wanted == "pca":
        columns, index = [], fit_pca_index(fleet.lives)
    else:
        names = list(dict.fromkeys(name.strip() for name in wanted.split(",")))
        if set(names) <= set(sensors):
            columns, index = [sensors.index(name) for name in names], None
        elif wanted.isdecimal():
            columns, index = _by_trend(fleet.lives)[: int(wanted)], None
        else:
            raise InputError(
                f"indicators={wanted} is not pca, a count, or names out of {', '.join(sensors)}"
            )
        if not 1 <= len(columns) <= _MAX_INDICATORS:
            raise InputError(f"right-time needs 1 to {_MAX_INDICATORS} indicators that vary")
    return Indicators(sensors=len(sensors), columns=np.array(columns, np.int64), index=index)


def _by_trend(lives: list[Life]) -> list[int]:
    """The sensors that vary, those whose rank follows the share of life used most closely first."""
    lives = [life for life in lives if life.failed] or lives
    values = pd.DataFrame(np.concatenate([life.values for life in lives]))
    used = pd.Series(shares_of_life(lives))
    trend = values.loc[:, values.std() > 0].rank().corrwith(used).abs().dropna()
    return list(trend.sort_values(ascending=False, kind="stable").index)


def _fit_pool(
    fleet: Fleet, indicators: Indicators, settings: Settings, context: Context
) -> PoolParams:
    # A life that did not fail may never have been critical: its last state would mean nothing.
    series = [_every_step(life, indicators) for life in fleet.lives if life.failed]
    series = [one for one in series if np.isfinite(one).sum(axis=0).min() >= 2 * settings.states]
    if len(series) < _LEAST_FAILURES:
        raise InputError(
            f"right-time needs {_LEAST_FAILURES} lives that failed, each with {2 * settings.states} "
            f"steps of readings or more, and has {len(series)}; add history or try --model age"
        )
    observed = np.concatenate(series)
    spread = np.nanstd(observed, axis=0)
    if spread.min() < 1e-9:
        raise InputError("an indicator of right-time never varies; choose others with --set")
    fit_one = partial(fit_hmm, states=settings.states, least_variance=_LEAST_VARIANCE * spread**2)
    hmms = context.map(fit_one, series, "Fitting an HMM to each life")
    pool = build_pool(hmms, settings.members, context.seed)
    means, variances, stay = (np.array(part) for part in zip(*pool, strict=True))
    return PoolParams(
        indicators=indicators,
        means=means,
        variances=variances,
        stay=np.clip(stay, 1e-3, 1.0),
        limits=np.array([np.nanmin(observed, axis=0), np.nanmax(observed, axis=0)]),
        viterbi=settings.decoder == "viterbi",
    )


def _every_step(life: Life, indicators: Indicators) -> np.ndarray:
    observed = np.full((life.index[-1] + 1, indicators.count), np.nan)
    observed[life.index] = indicators.apply(life.values)[0]
    return observed


def _fit_critical(landmarks: Landmarks, settings: Settings, context: Context) -> Cox:
    critical = landmarks.state == settings.states - 1
    # The stride is fixed, because spreading landmarks over each stay would leak when it ends.
    chosen = critical & (landmarks.visits % (1 + critical.sum() // _COX_LANDMARKS) == 0)
    if not landmarks.to_failure.ended[chosen].any():
        raise InputError(
            "no life reaches a critical state before it fails, so the sensors show no wear that "
            "right-time can use; try --model auto"
        )
    spells = landmarks.to_failure.take(chosen)
    return fit_cox(spells, landmarks.covariates[chosen], settings.penalty, context)


def _fit_stable(landmarks: Landmarks, state: int, horizon: int) -> list[np.ndarray]:
    """Fit a state's dwell and the life after it. An unseen state borrows from the nearest."""
    distance = np.abs(landmarks.state - state)
    here = distance == distance.min()
    followed = here & landmarks.dwell.ended
    return [
        fit_log_logistic(landmarks.dwell.take(here), horizon),
        fit_log_logistic(landmarks.after.take(followed if followed.any() else here), horizon),
    ]
