"""Fit `hsmm-sir`: emissions by Baum-Welch, and dwell times from Viterbi counts."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from wearline.domain.schema import Schema
from wearline.errors import InputError
from wearline.models.hsmm_sir import MAX_PARTICLES, MAX_STATES, HsmmSirParams, Stages, dwell_chances
from wearline_trainer.fit import Fitted
from wearline_trainer.fit.calibration import RangeSettings, calibrating
from wearline_trainer.fit.hsmm_sir.durations import best_dwells, occupancy
from wearline_trainer.fit.hsmm_sir.fusion import fit_fused_index, run_index
from wearline_trainer.fit.hsmm_sir.labels import fit_edges
from wearline_trainer.fit.levelling import fit_levelling, levelled
from wearline_trainer.lives import Fleet
from wearline_trainer.work import Context

_PERIOD = 0.08  # the low-pass filter's cut-off as a share of a life, trading noise for lag
_MOST_LIVES = 200  # bounds the time of Baum-Welch
_LONGEST_LIFE = 4000  # steps: a dwell must fit a particle, and the work grows with the square

Series = tuple[np.ndarray, bool]  # the index and its curvature at every step; whether it failed


@dataclass(frozen=True)
class Settings(RangeSettings):
    states: int = 5
    observations: Literal["index", "labels"] = "index"
    shrinkage: Literal["soft", "hard", "fixed"] = "soft"
    start: Literal["own", "fleet"] = "own"  # what the index is measured from; the paper has "fleet"
    particles: int = 1000
    rounds: int = 10
    # Smoothing makes neighbouring steps repeat each other, so each counts for this much.
    power: float = 0.3

    def __post_init__(self) -> None:
        if not (2 <= self.states <= MAX_STATES and 10 <= self.particles <= MAX_PARTICLES):
            raise InputError(
                f"hsmm-sir takes 2 to {MAX_STATES} states, 10 to {MAX_PARTICLES} particles"
            )
        if self.rounds < 1 or not 0 < self.power <= 1:
            raise InputError("rounds must be 1 or more, and power above 0 and at most 1")


@calibrating("hsmm-sir")
def fit(fleet: Fleet, settings: Settings, context: Context) -> Fitted[HsmmSirParams]:
    lives = [life for life in fleet.lives if 2 * settings.states <= life.end <= _LONGEST_LIFE]
    lives = sorted(lives, key=lambda life: not life.failed)[:: 1 + len(lives) // _MOST_LIVES]
    if not any(life.failed for life in lives):
        raise InputError(
            f"hsmm-sir needs a life that failed after {2 * settings.states} to {_LONGEST_LIFE} "
            "steps; change --step, or try --model auto"
        )
    period = _PERIOD * fleet.typical_life
    index, series = fit_fused_index(lives, settings.shrinkage, period), []
    found = [run_index(index, life) for life in lives]
    raw = [one[:, 0] for one in found]
    levelling = fit_levelling(lives, raw, 0.0) if settings.start == "own" else None
    for life, own, level in zip(lives, found, levelled(levelling, lives, raw), strict=True):
        observed = np.full((max(life.index[-1], int(life.end)) + 1, 2), np.nan)
        observed[life.index] = np.c_[level, own[:, 1]]
        series.append((observed, life.failed))
    labels = None
    if settings.observations == "labels":
        labels = fit_edges([observed[:, 0] for observed, failed in series if failed])
    stages = fit_stages(series, labels, settings, context)
    return Fitted(
        HsmmSirParams(index=index, levelling=levelling, particles=settings.particles, stages=stages)
    )


def fit_stages(
    series: list[Series], labels: np.ndarray | None, settings: Settings, context: Context
) -> Stages:
    """Fit from the labels, or else from states of equal length or height, whichever is likelier."""
    observed = np.concatenate([one for one, _ in series])
    typical = float(np.mean([len(one) for one, failed in series if failed]))
    lengths = [len(one) if failed else max(len(one), typical) for one, failed in series]
    by_time = [np.arange(len(one)) / whole for (one, _), whole in zip(series, lengths, strict=True)]
    low, high = np.nanquantile(observed[:, 0], [0.01, 0.99])
    by_height = np.nan_to_num((observed[:, 0] - low) / max(high - low, 1e-9))
    starts, fits = [np.concatenate(by_time), by_height], []
    if labels is not None:  # each label is meant to be a state
        starts = [
            (np.searchsorted(labels, np.nan_to_num(observed[:, 0], nan=low)) + 0.5)
            / (len(labels) + 1)
        ]
    with context.progress("Baum-Welch", len(starts) * settings.rounds) as advance:
        for shares in starts:
            states = np.clip(shares * settings.states, 0, settings.states - 1).astype(int)
            weights = np.eye(settings.states)[states].T
            dwells = np.outer(typical * weights.mean(axis=1) + 1, [1.0, 0.7])
            for _ in range(settings.rounds):
                stages = Stages(
                    labels=labels,
                    power=settings.power,
                    dwells=dwells,
                    emissions=_emissions(observed, weights, labels),
                    divides_index=True,
                )
                dwells, weights, log_likelihood = _improve_dwells(stages, series, context)
                advance()
            fits.append((log_likelihood, replace(stages, dwells=dwells)))
    return max(fits, key=lambda fit: fit[0])[1]


def _improve_dwells(
    stages: Stages, series: list[Series], context: Context
) -> tuple[np.ndarray, np.ndarray, float]:
    """Returns the new dwells, P(state) [states, steps], and the log-likelihood."""
    chances = dwell_chances(stages.dwells, 2 * max(len(one) for one, _ in series))
    lasting = np.cumsum(chances[:, ::-1], axis=1)[:, ::-1]
    tables = tuple(np.log(np.maximum(table, 1e-300)) for table in (chances, lasting))
    found = context.quiet().map(partial(_decode, stages, tables), series, "")
    weights, likelihoods, counts = zip(*found, strict=True)
    dwells = _dwells(np.array(counts), stages.dwells)
    return dwells, np.concatenate(weights, axis=1), sum(likelihoods)


def _decode(stages: Stages, tables: Any, one: Series) -> tuple[np.ndarray, float, np.ndarray]:
    """P(state), the log-likelihood, and the best path's finished dwells with NaN for the others."""
    (observed, failed), (lengths, lasting) = one, tables
    logs = stages.log_densities(observed).T
    totals = np.ascontiguousarray(np.c_[np.zeros(len(logs)), np.cumsum(logs, axis=1)])
    dwells = best_dwells(totals, lengths, lasting, failed)
    if not failed:
        dwells[np.count_nonzero(dwells) - 1 :] = np.nan
    return *occupancy(totals, lengths, lasting, failed), dwells


def _emissions(observed: np.ndarray, weights: np.ndarray, labels: np.ndarray | None) -> np.ndarray:
    known = ~np.isnan(observed[:, 0])
    values, weights = observed[known], weights[:, known] + 1e-9
    if labels is not None:
        counts = weights @ np.eye(len(labels) + 1)[np.searchsorted(labels, values[:, 0])] + 0.1
        return counts / counts.sum(axis=1, keepdims=True)
    means = weights @ values[:, 0] / weights.sum(axis=1)
    variances = (weights * (values[:, 0] - means[:, None]) ** 2).sum(axis=1) / weights.sum(axis=1)
    return np.c_[means, np.maximum(np.sqrt(variances), 0.01)]


def _dwells(counts: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Each state's mean dwell and spread. A prior keeps a few lives from looking exact."""
    found = before.copy()
    for state, own in enumerate(counts.T):
        own = own[own > 0]
        if len(own):
            squares = ((own - own.mean()) ** 2).sum() + (0.3 * own.mean()) ** 2
            found[state] = own.mean(), max(np.sqrt(squares / len(own)), 0.4)
    return found


def describe(params: HsmmSirParams, schema: Schema) -> dict[str, Any]:
    return {
        "sensors": [schema.sensors[column] for column in params.index.columns],
        "observations": "index" if params.stages.labels is None else "labels",
        "dwell_steps": params.stages.dwells[:, 0].round(1).tolist(),
        "dwell_spreads": params.stages.dwells[:, 1].round(1).tolist(),
        "particles": params.particles,
    }
