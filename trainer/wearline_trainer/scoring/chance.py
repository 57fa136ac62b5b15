"""Whether a difference is more than chance. Whole lives are the evidence, never their readings."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import stats

from wearline.models.distribution import mean
from wearline_trainer.scoring import metrics
from wearline_trainer.scoring.cases import Case

ENOUGH_FAILURES = 5  # Fewer failures say next to nothing of how far a figure may stray.
_CONFIDENCE = 0.95
_MOST_GROUPS = 60  # A larger fleet is left out in groups, which bounds the time.
_FOOLED = 0.01  # Sensors that are pure noise may seem to tell lives apart this often.
_MOST_FAILURES = 300  # More of them would not change whether the sensors tell.
_ALIKE = 0.02  # Forecasts that differ by under about this share rank the same.


def beyond_chance(difference: Callable[[np.ndarray], float], failed: np.ndarray) -> bool:
    """Whether `difference`, of a mask of lives, is clearly not 0: the jackknife's t test.

    A difference that rests on one or two lives does not pass, as it goes when they are left out.
    """
    lives, failures = len(failed), int(failed.sum())
    if failures < ENOUGH_FAILURES:
        return False
    count = min(lives, _MOST_GROUPS)
    groups = np.random.default_rng(0).permutation(lives) % count
    with np.errstate(all="ignore"):
        whole = difference(np.ones(lives, bool))
        spread = np.std([difference(groups != one) for one in range(count)]) * np.sqrt(count - 1)
    reach = stats.t.ppf((1 + _CONFIDENCE) / 2, min(count, failures) - 1)
    return bool(abs(whole) > reach * spread + 1e-9)


def errors_differ(cases: Sequence[Case], by_age: Sequence[Case]) -> bool:
    """Whether both the average miss and the CRPS clearly differ from age's, and to the same side."""
    ours, floor = (_error_sums(group) for group in (cases, by_age))
    gaps, failed = ours - floor, np.ones(len(ours), bool)

    def differs(gap: np.ndarray, size: np.ndarray) -> bool:
        return beyond_chance(lambda kept: gap[kept].sum() / size[kept].sum(), failed)

    return bool(gaps.sum(axis=0).prod() > 0) and all(map(differs, gaps.T, (ours + floor).T))


def _error_sums(cases: Sequence[Case]) -> np.ndarray:
    """[failures, 2] each life's sum of misses, and of CRPS."""
    scored = (metrics.pointwise(case) for case in cases if case.failed)
    return np.array([[np.abs(one["error"]).sum(), one["crps"].sum()] for one in scored])


def sensors_tell(cases: Sequence[Case]) -> bool:
    """Whether, of the assets of one age, the next to fail tends to have the shortest forecast.

    Beating the age-only model does not show this: that model may have learned from an unlucky few
    lives, and then even noise beats it on any number of others. Here age cannot help, so with
    useless sensors the failing asset has any rank with equal chance, as in the log-rank test.
    """
    failing = [k for k, case in enumerate(cases) if case.failed and case.ages[0] < case.end]
    failing = failing[:: 1 + len(failing) // _MOST_FAILURES]
    ends = np.array([case.end for case in cases])
    ages = np.array([cases[k].ages[cases[k].ages < ends[k]][-1] for k in failing])
    forecasts = [np.interp(ages, one.ages, mean(one.quantiles), np.nan, np.nan) for one in cases]
    grades = np.round(np.log(np.maximum(forecasts, np.finfo(float).tiny)) / _ALIKE)
    shorter = variance = 0.0
    for own, column in zip(failing, grades.T, strict=True):
        rivals = np.isfinite(column) & (ends >= ends[own])
        ranks = stats.rankdata(column[rivals]) / rivals.sum()
        shorter += ranks.mean() - ranks[rivals[:own].sum()]
        variance += ranks.var()
    return bool(shorter > stats.norm.isf(_FOOLED) * np.sqrt(variance) + 1e-9)
