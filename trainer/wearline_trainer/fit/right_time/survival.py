"""Survival models from landmarks: moments of a life, with what the live filter knew by then.

A landmark taken `entry` steps into a state is at risk from there on only (delayed entry).
"""

import warnings
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
from lifelines import CoxPHFitter
from lifelines.exceptions import ConvergenceError
from scipy.optimize import minimize

from wearline.models.right_time.life import Cox
from wearline_trainer.work import Context

_MAX_KNOTS = 100  # the baseline hazard is thinned to this, to keep the bundle small
_MAX_RISK = 20.0  # a log hazard ratio; keeps its exponential finite if the fit runs away
# The shape is over 1 so that the mean is finite, and capped so that a few lives never look exact.
_SHAPE_RANGE = (1.5, 30.0)


class Spells(NamedTuple):
    entry: np.ndarray
    duration: np.ndarray  # greater than `entry`
    ended: np.ndarray  # False where the record stops first

    def take(self, which: np.ndarray) -> "Spells":
        return Spells(*(part[which] for part in self))


def fit_cox(spells: Spells, covariates: np.ndarray, penalty: float, context: Context) -> Cox:
    """Efron's partial likelihood with a ridge penalty, and Breslow's baseline."""
    centre = covariates.mean(axis=0)
    coefficients = _coefficients(spells, covariates, penalty, context)
    risk = np.clip((covariates - centre) @ coefficients, -_MAX_RISK, _MAX_RISK)
    times, hazard = _continuous(*breslow(spells, risk))
    later = np.interp(hazard[-1] / 2, hazard, times)
    return Cox(
        coefficients=coefficients,
        centre=centre,
        risk_range=np.array([risk.min(), risk.max()]),
        times=times,
        cumulative_hazard=hazard,
        # Go on as over the second half of the baseline's rise, but in log time.
        tail=max(hazard[-1] / 2 / np.log(times[-1] / later), 2.0),
    )


def _coefficients(
    spells: Spells, covariates: np.ndarray, penalty: float, context: Context
) -> np.ndarray:
    coefficients = np.zeros(covariates.shape[1])
    varies = covariates.std(axis=0) > 1e-9
    if not varies.any():
        return coefficients
    table = pd.DataFrame(covariates[:, varies]).add_prefix("x").assign(**spells._asdict())
    coefficients[varies] = np.nan
    # lifelines warns about a table that the user never sees.
    with (
        suppress(ConvergenceError, np.linalg.LinAlgError, ZeroDivisionError),
        warnings.catch_warnings(action="ignore"),
    ):
        cox = CoxPHFitter(penalizer=penalty).fit(table, "duration", "ended", entry_col="entry")
        coefficients[varies] = cox.params_
    if not np.isfinite(coefficients).all():
        context.note("The Cox model did not converge, so all assets share one critical curve.")
        coefficients[:] = 0.0
    return coefficients


def breslow(spells: Spells, risk: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The failure times, and H₀(t) = Σ failures / Σ exp(risk) over those at risk, up to each."""
    times, failures = np.unique(spells.duration[spells.ended], return_counts=True)
    at_risk = (spells.entry < times[:, None]) & (times[:, None] <= spells.duration)
    return times, np.cumsum(failures / (at_risk @ np.exp(risk)))


def _continuous(times: np.ndarray, hazard: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Spread each jump of the baseline over the span around it, and thin the knots."""
    spacing = (times[-1] - times[0]) / (len(times) - 1) if len(times) > 1 else times[0]
    edges = np.concatenate([(times[:-1] + times[1:]) / 2, [times[-1] + spacing / 2]])
    kept = np.unique(np.linspace(0, len(times) - 1, _MAX_KNOTS).round().astype(int))
    start = max(times[0] - spacing / 2, times[0] / 2)
    # A tenth of the first jump is spread back to time 0, so that the hazard is never zero.
    return (
        np.concatenate([[0.0, start], edges[kept]]),
        np.concatenate([[0.0, hazard[0] / 10], hazard[kept]]),
    )


def fit_log_logistic(spells: Spells, longest: float) -> np.ndarray:
    """The median and shape of P(D > t) = 1 / (1 + (t / median)^shape), by maximum likelihood."""
    log_duration, log_entry = np.log(spells.duration), np.log(np.maximum(spells.entry, 1e-9))

    def loss(logs: np.ndarray) -> float:
        shape = np.exp(logs[1])
        odds = shape * (log_duration - logs[0])
        log_survival = -np.logaddexp(0, odds)
        log_hazard = logs[1] - log_duration + odds + log_survival
        truncation = np.logaddexp(0, shape * (log_entry - logs[0]))
        return -np.mean(spells.ended * log_hazard + log_survival + truncation)

    bounds = [(np.log(0.1), np.log(longest)), tuple(np.log(_SHAPE_RANGE))]
    return np.exp(minimize(loss, [np.median(log_duration), np.log(3)], bounds=bounds).x)
