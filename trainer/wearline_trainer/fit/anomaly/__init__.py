"""Fit `anomaly` to the healthy part of a history.

It prepares the readings itself. The usual guards would leave out, as glitches or as unfamiliar,
the very readings that it looks for.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wearline.detectors.anomaly.founding import found_memory, is_counter
from wearline.detectors.anomaly.memory import Memory
from wearline.detectors.anomaly.params import (
    MOST_CONDITIONS,
    MOST_SENSORS,
    SENSITIVITIES,
    SIDES,
    AnomalyParams,
    components_of,
    sides_of,
)
from wearline.detectors.anomaly.stepping import LEAST_STEPS
from wearline.domain.schema import Schema
from wearline.errors import InputError
from wearline.features.preparation import load_preparation, neutral_preparation
from wearline.formats.bundle import MAX_HORIZON, Bundle
from wearline.models import Member
from wearline.models.untrained import limit_bundle
from wearline.text.durations import parse_duration
from wearline_trainer.anomaly_flags import AnomalyFlags
from wearline_trainer.fit import Job, Trained, age, trend
from wearline_trainer.fit.anomaly import cautions
from wearline_trainer.fit.anomaly.endings import as_understood, suits
from wearline_trainer.fit.anomaly.healthy import (
    Healthy,
    healthy_lives,
    machines,
    own_levels,
    steps_covered,
)
from wearline_trainer.fit.anomaly.held_out import false_alerts, folds_of
from wearline_trainer.fit.anomaly.leaving_out import leave_out
from wearline_trainer.history.records import History
from wearline_trainer.lives import Fleet
from wearline_trainer.preparing import Prepared
from wearline_trainer.preparing.plausible import fit_gaps, fit_guards
from wearline_trainer.preparing.rows import Rows, gather_rows
from wearline_trainer.preparing.sensors import without_useless_sensors
from wearline_trainer.preparing.stepping import to_fleet
from wearline_trainer.survival import median_life
from wearline_trainer.work import Context

__all__ = ["WHY", "Settings", "as_understood", "describe", "suits", "train"]

_MOST_STEPS = 10_000  # With more steps in a life, the window would span only minutes.
_HORIZON_LIVES = 8
WHY = "Nothing failed and there is no --threshold, so this is anomaly: it learns healthy running."


@dataclass(frozen=True)
class Settings:
    sensitivity: float = 1.0
    # The share of a failed life that counts as healthy. With None, its last weeks do not.
    healthy_share: float | None = None
    settle: int = -1  # the steps in which a life shows its own level; −1 decides by the history

    def __post_init__(self) -> None:
        if not SENSITIVITIES[0] <= self.sensitivity <= SENSITIVITIES[1]:
            raise InputError("sensitivity must be from {:g} to {:g}".format(*SENSITIVITIES))
        if self.healthy_share is not None and not 0 < self.healthy_share <= 1:
            raise InputError("healthy_share must be above 0, and at most 1")
        if not -1 <= self.settle <= 200:
            raise InputError("settle must be from 0 to 200 steps")


def train(history: History, job: Job) -> Trained:
    settings, context = job.settings, job.context
    history, dropped = _with_watchable_sensors(history, context)
    blank = _blank(history, gather_rows(history), job.step, context.seed)
    tuning = _tuning(job.flags, blank, dropped)
    left_out = leave_out(history, settings.healthy_share, job.flags.exclusions(), context)
    fleet = to_fleet(replace(blank, params={"after_start": tuning["after_start"]}), history)
    lives = healthy_lives(fleet, history.records, left_out, blank)
    if (count := sum(len(life.rows) for life in lives)) < LEAST_STEPS:
        raise InputError(
            f"anomaly needs at least {LEAST_STEPS} steps of healthy running, and this history has "
            f"{count} of {fleet.step:g} {fleet.schema.unit}"
        )
    day, covered = load_preparation(blank).day_steps, steps_covered(lives, blank)
    settle, by_life = own_levels(lives, day)
    settle = settle if settings.settle < 0 else settings.settle

    def found(some: list[Healthy]) -> Memory:
        return found_memory(machines(some, by_life), covered, day, settle)

    whole = found(lives)
    params = AnomalyParams(
        sensors=len(fleet.schema.sensors),
        conditions=len(fleet.schema.conditions),
        memory=whole.thinned()[0],
        learn=settle,
        sensitivity=settings.sensitivity,
        forecaster=_forecaster(fleet, context),
        **tuning,
    )
    details = {"healthy_steps": count} | describe(params, fleet.schema)
    _note_watching(details, by_life, params, context)
    own = fit_gaps(fleet.lives) | {"kept_steps": float(settle)}
    blank = replace(blank, preparation=blank.preparation | own)
    folds = folds_of(lives, lambda some: found(some).thinned()[0])
    widened, unlike = cautions.unlike_stretch(folds, params, blank)
    sizes = cautions.slow_swings(whole, [len(one.times) for one in machines(lives, by_life)])
    swings = {
        fleet.schema.sensors[s]: size for s, size in enumerate(sizes) if size and s != widened
    }
    season = cautions.season_note(covered, params, blank)
    for note in filter(
        None, (season, cautions.swing_note(swings, fleet.schema.conditions), unlike)
    ):
        context.note(note)
    more = {"drifting": list(swings), "after_start": (params.after_start or 0.0) * blank.step}
    summary: dict[str, Any] = {
        "details": details | {key: value for key, value in more.items() if value},
        "false_alerts": false_alerts(folds, blank, params),
    }
    if params.forecaster and not fleet.failed.any():
        summary |= {"life": None, "outlasting": 0.0}  # no life is known, to scale the alerts by
    age_only = age.fit_curve(fleet) if params.forecaster and fleet.failed.any() else None
    return Trained(job.model, Prepared(blank, fleet, dropped), params, age_only, summary)


def _with_watchable_sensors(history: History, context: Context) -> tuple[History, dict[str, str]]:
    """The history without the sensors that have no healthy level, and the reason for each."""
    history, dropped = without_useless_sensors(history, context)
    rows, schema = gather_rows(history), history.schema
    starts, limited = np.flatnonzero(np.diff(rows.life)) + 1, {one.column for one in schema.limits}
    counters = [
        name
        for name, column in zip(schema.sensors, rows.sensors.T, strict=True)
        if name not in limited and is_counter(np.split(column, starts))
    ]
    if counters:
        context.note(f"Left out, as a counter has no healthy level: {', '.join(counters)}.")
    schema = replace(schema, sensors=tuple(one for one in schema.sensors if one not in counters))
    _check_columns(schema)
    return history.under(schema), dropped | dict.fromkeys(counters, "a counter")


def _tuning(flags: AnomalyFlags, blank: Bundle, dropped: dict[str, str]) -> dict[str, Any]:
    """The params that the flags set."""
    sensors, unit = blank.schema.sensors, blank.schema.unit

    def checked(flag: str, read: Callable[[], Any]) -> Any:
        try:
            return read()
        except InputError as error:
            raise InputError(f"{flag}: {error}") from error

    given = None if flags.after_start is None else str(flags.after_start)
    after_start = parse_duration(given, unit, "--after-start")
    return {
        "components": checked(
            "--component", lambda: components_of(flags.components(), sensors, dropped)
        ),
        "sides": checked("--harmful", lambda: sides_of(flags.directions(), sensors, dropped)),
        "after_start": after_start / blank.step if after_start else None,
    }


def _note_watching(
    details: dict[str, Any], by_life: bool, params: AnomalyParams, context: Context
) -> None:
    unwatched = details.get("not_watched", ())
    if len(unwatched) == params.sensors:
        raise InputError("no sensor has values through most of the healthy history")
    if unwatched:
        context.note(
            f"Not watched, as they only count up or have too few values: {', '.join(unwatched)}."
        )
    if params.learn:
        which = "lives" if by_life else "machines"
        context.note(
            f"The {which} differ, so each takes {params.learn} steps to show its own level."
        )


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


def _forecaster(fleet: Fleet, context: Context) -> Member | None:
    if not fleet.schema.threshold:
        return None
    if fleet.schema.other_limits:
        return Member.of(limit_bundle(fleet.schema, step=fleet.step))
    return Member(model="trend", params=trend.fit(fleet, trend.Settings(), context).params)


def describe(params: AnomalyParams, schema: Schema) -> dict[str, Any]:
    memory = params.memory
    assert memory is not None
    names = np.array(schema.sensors)
    found = {
        "sensitivity": params.sensitivity,
        "settle": params.learn,
        "not_watched": names[np.isnan(memory.values).all(axis=0)].tolist(),
        "components": {one.name: names[one.sensors].tolist() for one in params.components or ()},
        "harmful": {
            word: names[params.sides == side].tolist()
            for word, side in SIDES.items()
            if side and params.sides is not None and side in params.sides
        },
        "forecast_by": params.forecaster and params.forecaster.model,
    }
    return {key: value for key, value in found.items() if value}
