"""Each score under both bundles, with intervals. Whole assets are resampled, the same for both."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from wearline.models.distribution import P95
from wearline.monitor.decisions import Costs
from wearline_trainer.comparing.pairing import Pairs
from wearline_trainer.scoring import metrics, policy, risk
from wearline_trainer.scoring.cases import Case

CONFIDENCE = 0.95
_RESAMPLES = 2000
_MEANS = ("crps", "rmse", "mae", "bias", "coverage", "width")


class Figure(NamedTuple):
    value: float
    low: float
    high: float


class Score(NamedTuple):
    old: Figure
    new: Figure
    difference: Figure  # new less old


def risk_horizon(pairs: Pairs, step: float, unit: str) -> float | None:
    """The horizon at which to score the chance of failure, if only some of the lives failed."""
    if len({case.failed for case in pairs.old}) < 2:
        return None
    outcomes = risk.of_cases(pairs.old)[0]
    return risk.usual_horizons(outcomes, step, unit)[-1] if len(outcomes.life) else None


def paired_scores(pairs: Pairs, costs: Costs, horizon: float | None = None) -> dict[str, Score]:
    """Each score that these lives can give, for both bundles and for their difference."""
    owners = np.unique(pairs.assets, return_inverse=True)[1]
    assets, random = owners.max(initial=-1) + 1, np.random.default_rng(0)
    if not assets:
        return {}
    sides = [_Side(cases, costs, horizon) for cases in (pairs.old, pairs.new)]
    draws = np.empty((1 + _RESAMPLES, 2, len(_Side.NAMES)))
    for draw in range(len(draws)):
        counts = np.bincount(random.integers(assets, size=assets), minlength=assets)
        lives = np.repeat(np.arange(len(owners)), counts[owners] if draw else 1)
        draws[draw] = [side.scores(lives) for side in sides]
    scores = {}
    for name, (old, new) in zip(_Side.NAMES, draws.T, strict=True):
        if np.isfinite(old[0] + new[0]):
            telling = sides[0].failed != (name == "outlived")
            tail = _tail(len(set(owners[telling])))
            scores[name] = Score(*(_figure(own, tail) for own in (old, new, new - old)))
    return scores


def _tail(assets: int) -> float:
    """Resampling a few gives too narrow a range, so it is widened as Student's t would be."""
    if assets < 2:
        return np.nan
    reach = stats.t.ppf((1 + CONFIDENCE) / 2, assets - 1) * np.sqrt(assets / (assets - 1))
    return float(stats.norm.sf(reach))


def _figure(draws: np.ndarray, tail: float) -> Figure:
    resampled = draws[1:][np.isfinite(draws[1:])]
    ends = np.quantile(resampled, [tail, 1 - tail]).tolist() if tail == tail else [np.nan] * 2
    return Figure(float(draws[0]), *ends)


class _Side:
    """One bundle's sums for each life, from which any choice of lives is scored."""

    NAMES = (*_MEANS, "outlived", "brier", "cost")

    def __init__(self, cases: Sequence[Case], costs: Costs, horizon: float | None) -> None:
        self.failed, self._costs = np.array([case.failed for case in cases]), costs
        self._ends = np.array([case.end for case in cases])
        self._replace_at = np.array([policy.replacement_age(case, costs) for case in cases])
        self._sums = np.c_[[_sums(case) for case in cases], _brier_sums(cases, horizon)]

    def scores(self, lives: np.ndarray) -> np.ndarray:
        failed, sums = self.failed[lives], self._sums[lives].sum(axis=0)
        *totals, readings, outlived, surviving, squares, weight = sums
        with np.errstate(divide="ignore", invalid="ignore"):
            means = np.array(totals) / readings
            found = np.r_[means, outlived / surviving, squares / weight, np.nan]
        found[1] **= 0.5
        if failed.any():
            plan = self._replace_at[lives]
            found[-1] = policy.play(self._ends[lives], failed, plan, self._costs).cost_rate
        return found


def _sums(case: Case) -> list[float]:
    """A life's sums for `_MEANS` and its readings; then a survivor's outlived and total readings."""
    if not case.failed:
        outlived = case.remaining > case.quantiles[:, P95]
        return [0.0] * (len(_MEANS) + 1) + [float(outlived.sum()), len(outlived)]
    own = metrics.pointwise(case)
    error = own["error"]
    parts = (own["crps"], error**2, np.abs(error), error, own["covered"], own["width"])
    return [*(float(part.sum()) for part in parts), len(error), 0.0, 0.0]


def _brier_sums(cases: Sequence[Case], horizon: float | None) -> np.ndarray:
    """[lives, 2] the weighted squared errors of the chance of failure, and the weights."""
    if horizon is None:
        return np.zeros((len(cases), 2))
    outcomes, quantiles = risk.of_cases(cases)
    fails, weights = risk.known(outcomes, horizon)
    squares = weights * (risk.chances_of(quantiles, horizon) - fails) ** 2
    return np.array([np.bincount(outcomes.life, one, len(cases)) for one in (squares, weights)]).T
