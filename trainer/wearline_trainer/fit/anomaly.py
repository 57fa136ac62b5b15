"""Fit `anomaly` to the healthy part of a history.

It prepares the readings itself. The usual guards would leave out, as glitches or as unfamiliar,
the very readings that it looks for.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.stats import chi2

from wearline.detectors.alarms import AlarmLatch
from wearline.detectors.anomaly import ALARM
from wearline.detectors.anomaly.baseline import Baseline, terms_of
from wearline.detectors.anomaly.fitting import Fold, fit_baseline, follow_life, with_limits
from wearline.detectors.anomaly.params import (
    MOST_CONDITIONS,
    MOST_SENSORS,
    SENSITIVITIES,
    AnomalyParams,
)
from wearline.detectors.anomaly.scoring import LEAST_STEPS
from wearline.detectors.anomaly.track import STEP_ELAPSED, STEP_READINGS
from wearline.domain.schema import Schema
from wearline.errors import InputError
from wearline.features.guards import EARLY
from wearline.features.preparation import neutral_preparation
from wearline.formats.bundle import MAX_HORIZON, Bundle
from wearline.models import Member
from wearline.models.untrained import limit_bundle
from wearline_trainer.fit import Job, Trained, age, trend
from wearline_trainer.history.records import History
from wearline_trainer.lives import Fleet
from wearline_trainer.preparing import Prepared
from wearline_trainer.preparing.plausible import fit_gaps, fit_guards
from wearline_trainer.preparing.rows import Rows, gather_rows
from wearline_trainer.preparing.sensors import without_useless_sensors
from wearline_trainer.preparing.stepping import to_fleet
from wearline_trainer.survival import median_life
from wearline_trainer.work import Context

_MOST_STEPS = 10_000  # With more steps in a life, the window would span only minutes.
_HORIZON_LIVES = 8
_SETTLE, _LEAST_SETTLE = 24, 5  # The mean of 24 steps has a fifth of one step's noise.
_UNLIKE_LENGTHS = 0.25  # Lives that end in a failure differ by more than this share of the median.
_MOST_WIDENING = 2.0
_MONTH_HOURS = 730.0
WHY = "Nothing failed and there is no --threshold, so this is anomaly: it learns healthy running."
_GUESSED = (
    "Nothing says that these assets failed, so all their readings count as healthy "
    "(--failed-column, --threshold or --events settle this)."
)


@dataclass(frozen=True)
class Settings:
    sensitivity: float = 1.0
    healthy_share: float = 0.5  # the share of a failed life that counts as healthy
    settle: int = -1  # the steps in which a life shows its own level; −1 decides by the history

    def __post_init__(self) -> None:
        if not SENSITIVITIES[0] <= self.sensitivity <= SENSITIVITIES[1]:
            raise InputError("sensitivity must be from {:g} to {:g}".format(*SENSITIVITIES))
        if not 0 < self.healthy_share <= 1:
            raise InputError("healthy_share must be above 0, and at most 1")
        if not -1 <= self.settle <= 200:
            raise InputError("settle must be from 0 to 200 steps")


def suits(history: History) -> bool:
    """Whether `auto` takes this model: nothing failed, and there is no limit to run to."""
    if history.from_log or history.schema.threshold or not history.schema.sensors:
        return False
    records = history.records
    if not any(record.failed for record in records):
        return True
    together = len({record.end for record in records}) == 1
    return bool(history.assumption) and together and len(records[0].times) >= 2 * LEAST_STEPS


def as_understood(history: History) -> History:
    """A life's last row is taken for a failure only if several lives differ in length, as they would."""
    lengths = np.array([record.end - record.origin for record in history.records])
    failed = lengths[[record.failed for record in history.records]]
    unlike = len(failed) >= 3 and np.ptp(failed) > _UNLIKE_LENGTHS * np.median(failed)
    if not history.assumption or not len(failed) or (unlike and not suits(history)):
        return history
    return replace(
        history,
        records=[replace(record, failed=False) for record in history.records],
        notes=[_GUESSED if note == history.assumption else note for note in history.notes],
        assumption="",
    )


def train(history: History, job: Job) -> Trained:
    settings, context, step = job.settings, job.context, job.step
    history, dropped = without_useless_sensors(history, context)
    _check_columns(history.schema)
    rows, sensors = gather_rows(history), history.schema.sensors
    blank = _blank(history, rows, step, context.seed)
    fleet = to_fleet(blank, history)
    lives = _healthy_steps(fleet, rows, settings.healthy_share, context)
    baseline, folds, settle = _fit(lives, len(sensors), settings.settle)
    if not baseline.scales.any():
        raise InputError("no sensor has values through most of the healthy history")
    if unwatched := np.array(sensors)[baseline.scales == 0].tolist():
        context.note(f"Not watched, as most of the history lacks them: {', '.join(unwatched)}.")
    if (widening := _widening(baseline, folds)) > _MOST_WIDENING:
        context.note(
            f"One stretch of this history is unlike the rest, and makes the limit {widening:.2g} "
            "times as wide. If that was a fault or a stop, cut it out (--events or --running "
            "settle this)."
        )
    if settle:
        context.note(
            f"The machines differ, so each life takes {settle} steps to show its own level."
        )
    params = AnomalyParams(
        sensors=len(sensors),
        conditions=len(fleet.schema.conditions),
        baseline=baseline,
        learn=settle,
        sensitivity=settings.sensitivity,
        forecaster=_forecaster(fleet, context),
    )
    own = fit_gaps(fleet.lives) | {"kept_steps": float(settle)}
    blank = replace(blank, preparation=blank.preparation | own)
    summary: dict[str, Any] = {
        "false_alerts": _false_alerts(folds, settle, settings.sensitivity, blank)
    }
    if params.forecaster and not fleet.failed.any():
        summary |= {"life": None, "outlasting": 0.0}  # no life is known, to scale the alerts by
    age_only = age.fit_curve(fleet) if params.forecaster and fleet.failed.any() else None
    return Trained(job.model, Prepared(blank, fleet, dropped), params, age_only, summary)


def _check_columns(schema: Schema) -> None:
    if not schema.sensors:
        raise InputError("anomaly needs a sensor that varies")
    if len(schema.sensors) > MOST_SENSORS or len(schema.conditions) > MOST_CONDITIONS:
        raise InputError(
            f"anomaly takes at most {MOST_SENSORS} sensors and {MOST_CONDITIONS} conditions; "
            "choose with --sensors and --conditions"
        )


def _blank(history: History, rows: Rows, step: float | None, seed: int) -> Bundle:
    schema, ends = history.schema, rows.ends
    if not ends.max() > 0:
        raise InputError(f"no asset's {schema.time_column!r} ever moves")
    if step is None:
        spacing, usual = float(f"{rows.spacing():.6g}"), np.median(np.bincount(rows.life))
        step = float(f"{spacing * np.ceil(usual / _MOST_STEPS):.12g}")
    horizon = int(np.clip(np.ceil(ends.max() / step * _HORIZON_LIVES), 2, MAX_HORIZON))
    life = median_life(ends, np.array([record.failed for record in history.records]))
    preparation = neutral_preparation(schema) | {"raw_range": rows.ranges()["raw_range"]}
    preparation["optional"][:] = 0.0
    for limit in schema.limits:  # a lone spike must not pass for a failure
        s = schema.sensors.index(limit.column)
        preparation["jumps"][s] = fit_guards(rows, rows.sensors, step)["jumps"][s]
    typical = float(np.clip(life / step, 1, horizon))
    return Bundle(schema, float(step), horizon, typical, seed, preparation, "", {})


def _healthy_steps(fleet: Fleet, rows: Rows, share: float, context: Context) -> list[np.ndarray]:
    """Each life's healthy steps, as the kernels take them. A life with none is left out."""
    lives = []
    starts = np.searchsorted(rows.life, np.arange(len(fleet.lives) + 1))
    for number, life in enumerate(fleet.lives):
        own = slice(starts[number], starts[number + 1])
        at = life.index.searchsorted(np.floor(rows.ages[own] / fleet.step + EARLY))
        readings = np.ones(len(life.index))
        for present in ~np.isnan(rows.sensors[own].T):
            counts = np.bincount(at[present], minlength=len(readings))
            readings = np.maximum(readings, counts[: len(readings)])
        kept = ~np.isnan(life.values).all(axis=1) & ~np.isnan(life.duty).any(axis=1)
        if life.failed:
            kept &= life.age <= life.age[0] + share * (life.end - life.age[0])
        if kept.any():
            elapsed = np.diff(life.index[kept], prepend=life.index[kept][0] - 1)
            lives.append(np.c_[np.c_[life.values, life.duty, readings][kept], elapsed])
    if fleet.failed.any() and share < 1:
        context.note(
            f"Left out the last {1 - share:.0%} of each of the {fleet.failures} lives that failed "
            "(--set healthy_share settles this)."
        )
    if (count := sum(map(len, lives))) < LEAST_STEPS:
        raise InputError(
            f"anomaly needs at least {LEAST_STEPS} steps of healthy running, and this history has "
            f"{count} of {fleet.step:g} {fleet.schema.unit}"
        )
    return lives


def _fit(lives: list[np.ndarray], sensors: int, settle: int) -> tuple[Baseline, list[Fold], int]:
    steps = np.concatenate(lives)
    life = np.repeat(np.arange(len(lives)), list(map(len, lives)))
    if settle < 0:
        settle = min(_SETTLE, int(np.median(list(map(len, lives)))) // 2)
        if len(lives) > 1 and settle >= _LEAST_SETTLE:
            baseline, folds = fit_baseline(steps, life, sensors, settle)
            if _differ(baseline, lives):
                return baseline, folds, settle
        settle = 0
    baseline, folds = fit_baseline(steps, life, sensors, settle)
    if settle and len(lives) == 1:  # nothing shows how far another machine may be
        baseline = replace(baseline, reach=np.full(sensors, 1e6))
    return baseline, folds, settle


def _differ(baseline: Baseline, lives: list[np.ndarray]) -> bool:
    """Whether the lives' levels are further apart, in some direction, than a running mean strays."""
    sensors, levels = len(baseline.scales), []
    for steps in lives:
        duty = steps[:, sensors:STEP_READINGS].copy()
        terms = terms_of(duty, baseline.condition_means, baseline.condition_scales)
        net = steps[:, :sensors] - terms @ baseline.effects
        z = np.ma.masked_invalid(net / np.where(baseline.scales > 0, baseline.scales, np.inf))
        near = np.ma.masked_where(abs(z - np.ma.median(z, axis=0)) > 10, z)
        levels.append(baseline.unmixing @ near.mean(axis=0).filled(0.0))
    return bool((np.var(levels, axis=0, ddof=1) > baseline.mean_variance).any())


def _widening(baseline: Baseline, folds: list[Fold]) -> float:
    """How much lower the limit would be without the worst fold, in the units of the score."""
    others = ([other for other in folds if other is not fold] for fold in folds)
    ratios = [(baseline.limits / with_limits(baseline, rest).limits).max() for rest in others]
    return float(np.sqrt(max(ratios, default=1.0)))


def _forecaster(fleet: Fleet, context: Context) -> Member | None:
    if not fleet.schema.threshold:
        return None
    if fleet.schema.other_limits:
        return Member.of(limit_bundle(fleet.schema, step=fleet.step))
    return Member(model="trend", params=trend.fit(fleet, trend.Settings(), context).params)


def _false_alerts(
    folds: list[Fold], settle: int, sensitivity: float, bundle: Bundle
) -> dict[str, Any]:
    """Count the alerts in each stretch, under a baseline that was fitted to the others alone."""
    alerts, time = 0, 0.0
    for fold in folds:
        baseline = with_limits(fold.baseline, [other for other in folds if other is not fold])
        for steps in fold.lives:
            found = follow_life(baseline, steps, settle, sensitivity)
            alerts += int((np.diff(AlarmLatch(ALARM).along(found[:, -1]), prepend=0.0) > 0).sum())
            elapsed = steps[~np.isnan(found[:, 0]), STEP_ELAPSED]
            # The time in a hole of the data could raise no alert.
            time += np.minimum(elapsed, 3 * np.median(steps[:, STEP_ELAPSED])).sum() * bundle.step
    return alert_rate(alerts, time, bundle.schema)


def alert_rate(alerts: int, time: float, schema: Schema) -> dict[str, Any]:
    """For one asset, in a month of running or in 1,000 of its unit. `at_most` holds with 95 %."""
    is_timed = schema.unit == "hours"
    periods = time / (_MONTH_HOURS if is_timed else 1000.0)
    return {
        "count": alerts,
        "time": float(time),
        "per": "month" if is_timed else f"1,000 {schema.unit}",
        "rate": alerts / periods if time else None,
        "at_most": float(chi2.ppf(0.95, 2 * alerts + 2) / 2 / periods) if time else None,
    }


def describe(params: AnomalyParams, schema: Schema) -> dict[str, Any]:
    baseline = params.baseline
    assert baseline is not None
    shares = baseline.mixing**2 @ np.minimum(baseline.drift, baseline.mean_variance)
    names = np.array(schema.sensors)
    found = {
        "healthy_steps": int(baseline.count),
        "sensitivity": params.sensitivity,
        "settle": params.learn,
        "drifting": names[shares > 0.5].tolist(),
        "not_watched": names[baseline.scales == 0].tolist(),
        "forecast_by": params.forecaster and params.forecaster.model,
    }
    return {key: value for key, value in found.items() if value}
