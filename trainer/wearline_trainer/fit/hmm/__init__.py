"""Fit `hmm`: EM with ridge slopes and Huber scales, and the number of states by BIC."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from wearline.domain.schema import Schema
from wearline.errors import InputError
from wearline.models.hmm import MAX_STATES, HmmFilter, HmmParams
from wearline_trainer.fit import Fitted
from wearline_trainer.fit.calibration import RangeSettings, calibrating
from wearline_trainer.fit.hmm.emissions import choose_shrinkage, common_lines, fit_lines
from wearline_trainer.fit.hmm.smoothing import Timeline, smooth
from wearline_trainer.fit.levelling import fit_levelling, levelled
from wearline_trainer.fit.pca_index import fit_pca_index
from wearline_trainer.fit.tempering import choose_power
from wearline_trainer.lives import Fleet
from wearline_trainer.work import Context

# BIC tries these counts, spaced out as each costs a whole fit. A pinned chain needs 20 or more.
_STATE_COUNTS = (2, 3, 4, 6, 8, 11, 14, 18, 22, 27, 32)
_PAPERS_COUNTS = (4, 5, 6)
_SHRINKAGE_ROUND = 5  # λ is chosen once the states have roughly settled, and then held
_TOLERANCE = 1e-4  # EM stops at a smaller gain in log-likelihood a reading; arbitrary, but small
_MOST_SEARCH_ROWS = 40_000  # bounds the time of the search; the final fit uses all rows


@dataclass(frozen=True)
class Settings(RangeSettings):
    states: int = 0  # 0: by BIC
    estimator: Literal["ridge", "wls"] = "ridge"
    absorption: Literal["pinned", "free"] = "pinned"
    start: Literal["own", "fleet"] = "own"  # what the index is measured from; the paper has "fleet"
    # How EM starts, and which counts of states BIC tries. The paper's: one line for all, and 4 to 6.
    search: Literal["wide", "paper"] = "wide"
    rounds: int = 40
    power: float = 0.0  # the power on each step's density; 0 chooses by backtest, the paper has 1

    def __post_init__(self) -> None:
        if self.states != 0 and not 2 <= self.states <= MAX_STATES:
            raise InputError(f"states must be from 2 to {MAX_STATES}, or 0 to choose by BIC")
        if self.rounds < 1 or not 0 <= self.power <= 1:
            raise InputError("rounds must be 1 or more, and power from 0 to 1")


class EmResult(NamedTuple):
    stay: np.ndarray
    lines: np.ndarray  # [3, states] intercepts, slopes, scales
    shrinkage: np.ndarray
    log_likelihoods: list[float]


@calibrating("hmm")
def fit(fleet: Fleet, settings: Settings, context: Context) -> Fitted[HmmParams]:
    if not fleet.failed.any():
        raise InputError("hmm needs a life that ended in a failure; with a --threshold, try auto")
    index = fit_pca_index(fleet.lives)
    series = [index.apply(life.values)[0] for life in fleet.lives]
    levelling = fit_levelling(fleet.lives, series, 0.0) if settings.start == "own" else None
    paths = list(zip(fleet.lives, levelled(levelling, fleet.lives, series), strict=True))
    timeline, count = Timeline.of(paths), settings.states
    if count == 0:
        stride = 1 + len(timeline.values) // _MOST_SEARCH_ROWS
        searched = Timeline.of(sorted(paths, key=lambda path: not path[0].failed)[::stride])
        most = max(np.quantile(fleet.ends[fleet.failed], 0.1) / 2, 2)
        counts = [count for count in _STATE_COUNTS if count <= most]
        counts = list(_PAPERS_COUNTS) if settings.search == "paper" else counts
        fits = context.map(partial(run_em, searched, settings), counts, "Choosing the states")
        readings = np.isfinite(searched.values).sum()
        bic = [4 * len(one.stay) * np.log(readings) - 2 * one.log_likelihoods[-1] for one in fits]
        count = counts[int(np.argmin(bic))]
    fitted = run_em(timeline, settings, count)
    if len(fitted.log_likelihoods) == settings.rounds:
        context.note(f"EM was still improving slightly after {settings.rounds} rounds.")
    params = HmmParams(
        index=index,
        levelling=levelling,
        stay=fitted.stay,
        intercepts=fitted.lines[0],
        slopes=fitted.lines[1],
        scales=fitted.lines[2],
        shrinkage=fitted.shrinkage,
        oldest=float(fleet.ends.max()),
        absorbs=settings.absorption == "free",
        power=1.0,
    )
    power = settings.power or choose_power(
        lambda tried: HmmFilter(replace(params, power=tried), fleet.horizon), fleet
    )
    return Fitted(replace(params, power=power))


def run_em(timeline: Timeline, settings: Settings, count: int) -> EmResult:
    pinned, robust = settings.absorption == "pinned", settings.estimator == "ridge"
    weights, moves = timeline.even_split(count)
    if settings.search == "paper":
        stay = moves[0] / moves.sum(axis=0)
        stay[-1] = stay[-1] if pinned else 1.0
        weights, moves, _ = smooth(timeline, stay, common_lines(timeline, count), pinned)
    shrinkage, history = np.zeros(count), list[float]()
    for round_number in range(settings.rounds):
        if robust and round_number == _SHRINKAGE_ROUND:
            shrinkage = choose_shrinkage(timeline, weights)
        lines = fit_lines(timeline, weights, shrinkage, robust)
        stay = np.clip((moves[0] + 0.5) / (moves.sum(axis=0) + 1.0), 1e-3, 1 - 1e-6)
        if not pinned:
            stay[-1] = 1.0
        weights, moves, log_likelihood = smooth(timeline, stay, lines, pinned)
        history.append(log_likelihood)
        settled = abs(np.diff(history[-2:]).sum()) < _TOLERANCE * len(timeline.values)
        if round_number > _SHRINKAGE_ROUND + 1 and settled:
            break
    return EmResult(stay, lines, shrinkage, history)


def describe(params: HmmParams, schema: Schema) -> dict[str, Any]:
    return {
        "states": len(params.stay),
        "absorption": "free" if params.absorbs else "pinned",
        "state_intercepts": params.intercepts.round(2).tolist(),
        "likelihood_power": params.power,
        "stay": params.stay.round(3).tolist(),
    }
