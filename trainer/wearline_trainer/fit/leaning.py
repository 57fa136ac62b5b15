"""With few failures: how far `trend` or `limits` should lean on age, judged on lives that are left out in turn.

A few failures say little, so the test is run again with a nearer limit, which the records that
stopped short did reach. Each way to lean is then weighed by its errors in both tests.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from wearline.domain.comparisons import Comparison
from wearline.formats.params import Params
from wearline.models.blending import Lean, leaned
from wearline.models.distribution import P50
from wearline_trainer.fit import age
from wearline_trainer.lives import Fleet, Life
from wearline_trainer.scoring.validation import Validation, can_validate
from wearline_trainer.work import Context

_SHARES = np.linspace(0.0, 1.0, 11)
_NEARS = np.array([0.15, 0.3, 0.6, 1.2])  # These are shares of the typical life.
# The log weight of a lean is −_SHARPNESS × failures × log CRPS − _DOUBT × share. In simulated fleets,
# the results changed little with a sharpness from 2 to 6, or a doubt from 0 to 2.
_SHARPNESS, _DOUBT = 4.0, 2.0
_LEAST_SHARE = 0.1  # A smaller share is not worth blurring a path that has proved itself.
_URGENT = 0.2  # An error counts half if this share of the typical life is forecast to be left.
_REACHED = 0.7  # The nearer limit is one that this share of the lives reached.
_LEAST_WAY = 0.5  # It lies at least this far along the way, or noise alone would cross it.
_LEAST_STEPS = 4  # A life that crosses it sooner has no path to extend.
# Up to so many lives are left out one at a time. More go in groups, which are fewer in a large
# fleet, so that about `_MOST_FITTED` lives are fitted in all.
_FEWEST_FOLDS, _MOST_FOLDS, _MOST_FITTED = 3, 10, 600

FitTrend = Callable[[Fleet], Params]


class Trial(NamedTuple):
    """The forecasts [checks, LEVELS] of fits that did not see those lives."""

    validation: Validation
    by_trend: np.ndarray
    by_age: np.ndarray

    def evidence(self) -> np.ndarray:
        """The log likelihood [_NEARS, _SHARES] of each lean."""
        fleet, checks = self.validation.fleet, self.validation.checks
        life = fleet.typical_life
        # Repairs are decided near the end, where errors are small and would otherwise be swamped.
        urgency = 1 / (np.minimum(self.by_trend, self.by_age)[:, P50] + _URGENT * life)
        errors = [
            [
                urgency @ checks.crps(leaned(self.by_trend, self.by_age, one, near))
                for one in _SHARES
            ]
            for near in _NEARS * life
        ]
        return -_SHARPNESS * fleet.failures * np.log(np.array(errors) + 1e-12)


def fit_lean(
    fleet: Fleet, model: str, fit_trend: FitTrend, context: Context
) -> tuple[Lean | None, dict[str, Any] | None]:
    """The lean, if the evidence calls for one, and the summary of the test at the real limit."""
    if not fleet.failed.any():
        return None, None
    real, nearer = _try(fleet, model, fit_trend, context), with_nearer_limit(fleet)
    more = _try(nearer, model, fit_trend, context) if nearer.failures > fleet.failures else None
    lean = _likely_lean([trial for trial in (real, more) if trial], fleet)
    if lean:
        context.note(f"Age helped on lives left out, so it counts for up to {lean.share:.0%}.")
    if not (real and can_validate(fleet)):
        return lean, None
    chosen = leaned(real.by_trend, real.by_age, lean.share, lean.near) if lean else real.by_trend
    forecasts = {"age": real.by_age, model: real.by_trend, "auto": chosen}
    return lean, real.validation.summary(forecasts)


def _likely_lean(trials: list[Trial], fleet: Fleet) -> Lean | None:
    """The mean of the leans by their weights. The best one alone would follow chance."""
    if not trials:
        return None
    weights = special.softmax(sum(trial.evidence() for trial in trials) - _DOUBT * _SHARES)
    share = min(float(weights.sum(axis=0) @ _SHARES), 1.0)
    near = float(np.exp(weights.sum(axis=1) @ np.log(_NEARS))) * fleet.typical_life
    return Lean(age=age.fit_curve(fleet), share=share, near=near) if share >= _LEAST_SHARE else None


def _try(fleet: Fleet, model: str, fit_trend: FitTrend, context: Context) -> Trial | None:
    """None if some fit would be left without a failure."""
    folds = int(np.clip(_MOST_FITTED // len(fleet.lives), _FEWEST_FOLDS, _MOST_FOLDS))
    validation = Validation(fleet, folds)
    if len(set(validation.folds[fleet.failed])) < 2:
        return None
    trainings = validation.trainings()
    trends = context.map(fit_trend, trainings, "Leaving lives out")
    curves = [age.fit_curve(one) for one in trainings]
    return Trial(
        validation, validation.forecasts(model, trends), validation.forecasts("age", curves)
    )


def with_nearer_limit(fleet: Fleet) -> Fleet:
    """The fleet as it would be under a limit that most of its lives reached, if there is one."""
    limit, *others = fleet.schema.limits
    if others:
        return fleet
    sign = 1.0 if limit.rising else -1.0
    paths = [sign * life.signal[np.isfinite(life.signal)] for life in fleet.lives]
    if not (paths := [path for path in paths if len(path)]):
        return fleet
    start, end = np.median([path[0] for path in paths]), sign * limit.value
    reached = np.quantile([path.max() for path in paths], 1 - _REACHED, method="lower")
    level = max(reached, start + _LEAST_WAY * (end - start))
    if level >= end:
        return fleet
    nearer = Comparison(limit.column, ">=" if limit.rising else "<=", float(sign * level))
    lives = [cut for life in fleet.lives if (cut := _until(life, sign * life.signal >= level))]
    return replace(fleet, schema=replace(fleet.schema, threshold=nearer), lives=lives)


def _until(life: Life, crossed: np.ndarray) -> Life | None:
    """The life as one that failed at its first crossing, or None if that leaves too little."""
    if not crossed.any():
        return life
    count = int(crossed.argmax()) + 1
    if count < _LEAST_STEPS:
        return None
    arrays = ("index", "age", "values", "signal", "duty")
    kept = {name: getattr(life, name)[:count] for name in arrays}
    return replace(life, **kept, end=float(life.age[count - 1]), failed=True)
