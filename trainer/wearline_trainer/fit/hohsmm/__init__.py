"""Fit `hohsmm`: sample a jump threshold, then the lags that matter, then the parameters."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from wearline.domain.schema import Schema
from wearline.errors import InputError
from wearline.models.hohsmm import chain
from wearline.models.hohsmm.chain import ChainParams, count_histories, list_histories
from wearline.models.hohsmm.filter import MAX_HYPOTHESES, HohsmmParams, Segmentation
from wearline_trainer.fit import Fitted
from wearline_trainer.fit.calibration import RangeSettings, calibrating
from wearline_trainer.fit.hohsmm.dwells import failure_state, fit_dwell
from wearline_trainer.fit.hohsmm.gibbs import Posterior, sample_posterior
from wearline_trainer.fit.hohsmm.segments import Segments, Series, segment
from wearline_trainer.fit.hohsmm.threshold import most_likely_threshold
from wearline_trainer.fit.levelling import fit_levelling, levelled
from wearline_trainer.fit.pca_index import fit_pca_index
from wearline_trainer.lives import Fleet
from wearline_trainer.work import Context

_TRIAL_SHARE = 10  # a proposed threshold is scored with this many times fewer sweeps
_LEAST_TRANSITION = 1e-6  # a smaller chance would round to 0 in the bundle's half floats


@dataclass(frozen=True)
class Settings(RangeSettings):
    states: int = 7
    max_order: int = 3
    durations: Literal["poisson", "negative-binomial"] = "poisson"
    # What a threshold is judged by: the readings given the states, or the states and dwells too.
    likelihood: Literal["emissions", "complete"] = "emissions"
    start: Literal["own", "fleet"] = "own"  # what the index is measured from; the paper has "fleet"
    smoothing: float = 0.15  # the index is smoothed over this share of the life
    last_states: int = 1
    thresholds: int = 50
    sweeps: int = 300
    hypotheses: int = 96

    def __post_init__(self) -> None:
        ranges = {
            "states": (2, 30),
            "max_order": (1, 8),
            "last_states": (1, 1000),
            "smoothing": (0, 1),
            "thresholds": (1, 10_000),
            "sweeps": (2 * _TRIAL_SHARE, 100_000),
            "hypotheses": (self.states, MAX_HYPOTHESES),
        }
        for name, (low, high) in ranges.items():
            if not low <= getattr(self, name) <= high:
                raise InputError(f"{name} must be from {low} to {high}")
        if count_histories(self.states, self.max_order) * self.states > chain.MAX_TRANSITIONS:
            raise InputError(
                f"states={self.states} with max_order={self.max_order} is too large for a bundle; "
                "lower one of them"
            )


class _Data(NamedTuple):
    series: Series
    failed: np.ndarray  # [lives]
    horizon: int


@calibrating("hohsmm")
def fit(fleet: Fleet, settings: Settings, context: Context) -> Fitted[HohsmmParams]:
    if count_histories(settings.states, settings.max_order) * fleet.horizon > chain.MAX_WORK:
        raise InputError("lives have too many steps for hohsmm; raise --step or lower max_order")
    index = fit_pca_index(fleet.lives)
    series = [index.apply(life.values)[0] for life in fleet.lives]
    levelling = (
        fit_levelling(fleet.lives, series, settings.smoothing) if settings.start == "own" else None
    )
    data = _gather(fleet, levelled(levelling, fleet.lives, series))
    rng = np.random.default_rng(context.seed)
    threshold_range = data.series.threshold_range()
    proposals = rng.uniform(threshold_range[0], threshold_range[1], size=settings.thresholds)
    trials = list(zip(proposals, rng.spawn(len(proposals)), strict=True))
    scores = context.map(partial(_score, data, settings), trials, "Sampling the jump threshold")
    threshold = most_likely_threshold(proposals, scores, rng)

    segments = segment(data.series, threshold, settings.states)
    if len(segments.centres) < 2 or segments.first.all():
        raise InputError("the health index never changes state within a life; try --model age")
    if len(segments.centres) < settings.states:
        context.note(f"The history shows {len(segments.centres)} of {settings.states} states.")
    with context.progress("Sampling lags, then parameters", 1) as advance:
        posterior = sample_posterior(segments, settings.max_order, settings.sweeps, rng)
        advance()
    segmentation = Segmentation(
        threshold=threshold,
        threshold_range=threshold_range,
        centres=segments.centres,
        segments=len(segments.first),
    )
    params = HohsmmParams(
        index=index,
        levelling=levelling,
        hypotheses=settings.hypotheses,
        segmentation=segmentation,
        chain=_chain(data, segments, posterior, settings),
    )
    return Fitted(params)


def describe(params: HohsmmParams, schema: Schema) -> dict[str, Any]:
    own = params.chain
    return {
        "order": own.order,
        "lag_inclusion": own.inclusion.round(2).tolist(),
        "classes_per_lag": own.classes.tolist(),
        "states": len(own.means),
        "failure_state": own.failure_state + 1,
        "state_means": own.means.round(3).tolist(),
        "dwell_steps": own.dwells[0].round(2).tolist(),
        "jump_threshold": round(params.segmentation.threshold, 4),
    }


def _gather(fleet: Fleet, series: list[np.ndarray]) -> _Data:
    values, steps, failed = [], [], []
    for life, health in zip(fleet.lives, series, strict=True):
        known = ~np.isnan(health)
        if known.sum() >= 2:
            values.append(health[known])
            steps.append(life.index[known])
            failed.append(life.failed)
    if not any(failed):
        raise InputError("hohsmm needs a life that failed and has readings at two steps or more")
    return _Data(Series.join(values, steps), np.array(failed), fleet.horizon)


def _score(data: _Data, settings: Settings, trial: tuple[float, np.random.Generator]) -> float:
    threshold, rng = trial
    segments = segment(data.series, threshold, settings.states)
    if len(segments.centres) < 2 or segments.first.all():
        return -np.inf
    posterior = sample_posterior(segments, settings.max_order, settings.sweeps // _TRIAL_SHARE, rng)
    if settings.likelihood == "emissions":
        return posterior.log_emissions
    log_dwells = _fit_dwells(data, segments, posterior, settings)[2].sum()
    return posterior.log_emissions + posterior.log_moves + log_dwells


def _fit_dwells(
    data: _Data, segments: Segments, posterior: Posterior, settings: Settings
) -> np.ndarray:
    """Means, dispersions and log-likelihoods [3, states]."""
    whole = ~segments.first | (data.series.steps[segments.starts] <= 1)
    whole[segments.last] &= data.failed
    poisson = settings.durations == "poisson"
    fits = []
    for state in range(len(segments.centres)):
        here = posterior.labels == state
        if here.any():
            fits.append(fit_dwell(segments.durations[here], whole[here], poisson, data.horizon))
        else:
            fits.append((1.0, 0.0, 0.0))
    return np.array(fits).T


def _chain(
    data: _Data, segments: Segments, posterior: Posterior, settings: Settings
) -> ChainParams:
    labels, states, order = posterior.labels, len(segments.centres), len(posterior.classes)
    sequences = np.split(labels, np.flatnonzero(segments.first)[1:])
    ended = [one for one, failed in zip(sequences, data.failed, strict=True) if failed]
    failure = failure_state(ended, settings.last_states)
    reprieves = np.count_nonzero((labels == failure) & ~segments.last)
    failures = sum(one[-1] == failure for one in ended)

    newest = list_histories(states, order).lags[:, :1]
    transitions = np.maximum(posterior.transitions, _LEAST_TRANSITION)
    transitions[newest == np.arange(states)] = 0.0
    return ChainParams(
        order=order,
        inclusion=posterior.inclusion,
        classes=posterior.classes,
        initial=np.bincount(labels[segments.first], minlength=states) + 0.1 / states,
        transitions=transitions.astype(np.float16),
        means=posterior.means,
        variances=posterior.variances,
        dwells=_fit_dwells(data, segments, posterior, settings)[:2],
        failure_state=failure,
        reprieve=(reprieves + 0.5) / (reprieves + failures + 1),
    )
