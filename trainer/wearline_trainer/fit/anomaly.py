"""Fit `anomaly` to the healthy part of a history.

It prepares the readings itself. The usual guards would leave out, as glitches or as unfamiliar,
the very readings that it looks for.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.stats import chi2

from wearline.detectors.anomaly.founding import Stretch, found_memory
from wearline.detectors.anomaly.params import (
    MOST_CONDITIONS,
    MOST_SENSORS,
    SENSITIVITIES,
    AnomalyParams,
)
from wearline.detectors.anomaly.regression import regress
from wearline.detectors.anomaly.smoothing import inputs_of
from wearline.detectors.anomaly.stepping import LEAST_STEPS
from wearline.domain.schema import Schema
from wearline.errors import InputError
from wearline.features.guards import EARLY
from wearline.features.preparation import load_preparation, neutral_preparation
from wearline.features.units import in_own_units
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
    lives = _healthy_steps(fleet, rows, blank, settings.healthy_share, context)
    day = load_preparation(blank).day_steps
    settle = _settle(lives, day) if settings.settle < 0 else settings.settle
    age_covered = float(np.median([np.ptp(life.times) + 1 for life in lives]))
    memory = found_memory(lives, age_covered, day, settle).thinned()[0]
    is_unwatched = np.isnan(memory.values).all(axis=0)
    if is_unwatched.all():
        raise InputError("no sensor has values through most of the healthy history")
    if unwatched := np.array(sensors)[is_unwatched].tolist():
        context.note(f"Not watched: {', '.join(unwatched)}.")
    if settle:
        context.note(
            f"The machines differ, so each life takes {settle} steps to show its own level."
        )
    params = AnomalyParams(
        sensors=len(sensors),
        conditions=len(fleet.schema.conditions),
        memory=memory,
        learn=settle,
        sensitivity=settings.sensitivity,
        forecaster=_forecaster(fleet, context),
    )
    own = fit_gaps(fleet.lives) | {"kept_steps": float(settle)}
    blank = replace(blank, preparation=blank.preparation | own)
    summary: dict[str, Any] = {"false_alerts": alert_rate(0, 0.0, blank.schema)}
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


def _healthy_steps(
    fleet: Fleet, rows: Rows, blank: Bundle, share: float, context: Context
) -> list[Stretch]:
    """Each life's healthy steps, in their own units. A life with none is left out."""
    lives, prep = [], load_preparation(blank)
    starts = np.searchsorted(rows.life, np.arange(len(fleet.lives) + 1))
    centers = prep.center[len(prep.logs) :][: len(prep.condition_scales)]
    for number, life in enumerate(fleet.lives):
        own = slice(starts[number], starts[number + 1])
        kept = ~np.isnan(life.values).all(axis=1) & ~np.isnan(life.duty).any(axis=1)
        if life.failed:
            kept &= life.age <= life.age[0] + share * (life.end - life.age[0])
        if kept.any():
            last = np.floor(rows.ages[own] / fleet.step + EARLY).searchsorted(life.index, "right")
            times = rows.times[own][np.maximum(last[kept] - 1, 0)] / prep.step_ticks
            values = in_own_units(prep, life.values[kept], life.duty[kept])
            lives.append(Stretch(times, inputs_of(life.duty[kept] + centers), values))
    if fleet.failed.any() and share < 1:
        context.note(
            f"Left out the last {1 - share:.0%} of each of the {fleet.failures} lives that failed "
            "(--set healthy_share settles this)."
        )
    if (count := sum(len(life.times) for life in lives)) < LEAST_STEPS:
        raise InputError(
            f"anomaly needs at least {LEAST_STEPS} steps of healthy running, and this history has "
            f"{count} of {fleet.step:g} {fleet.schema.unit}"
        )
    return lives


def _settle(lives: list[Stretch], day: float) -> int:
    """The steps in which a life shows its own level, or 0 if the machines do not differ."""
    settle = min(_SETTLE, int(np.median([len(life.times) for life in lives])) // 2)
    if len(lives) < 2 or settle < _LEAST_SETTLE:
        return 0
    memory = found_memory(lives, 1.0, day)
    deviations = regress(memory.inputs, memory.values).residuals - memory.wobble
    parts = np.split(np.nan_to_num(deviations), np.cumsum([len(one.times) for one in lives])[:-1])
    between = np.var([part.mean(axis=0) for part in parts], axis=0, ddof=1)
    return settle * bool((between > np.mean([part.var(axis=0) for part in parts], axis=0)).any())


def _forecaster(fleet: Fleet, context: Context) -> Member | None:
    if not fleet.schema.threshold:
        return None
    if fleet.schema.other_limits:
        return Member.of(limit_bundle(fleet.schema, step=fleet.step))
    return Member(model="trend", params=trend.fit(fleet, trend.Settings(), context).params)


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
    memory = params.memory
    assert memory is not None
    names = np.array(schema.sensors)
    found = {
        "healthy_steps": len(memory.ranks),
        "sensitivity": params.sensitivity,
        "settle": params.learn,
        "not_watched": names[np.isnan(memory.values).all(axis=0)].tolist(),
        "forecast_by": params.forecaster and params.forecaster.model,
    }
    return {key: value for key, value in found.items() if value}
