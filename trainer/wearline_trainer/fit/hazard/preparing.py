"""Preparing a history for `hazard`, to which a leaping value is a warning and not a glitch."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wearline.features.preparation import UNLIMITED, neutral_preparation
from wearline.formats.bundle import MAX_HORIZON, Bundle
from wearline_trainer import preparing
from wearline_trainer.history.records import History
from wearline_trainer.preparing.rows import Rows, gather_rows
from wearline_trainer.preparing.stepping import to_fleet
from wearline_trainer.work import Context

_MOSTLY_ZERO = 0.3  # a sensor that is 0 in this share of readings may be a counter
_NEVER_FALLS = 0.99  # so may one whose changes are this often not negative, allowing for resets
_HORIZON_RISK = 0.5  # the fleet's cumulative hazard by the horizon, so that most lie beyond it


def mostly_censored(history: History) -> bool:
    return 2 * sum(record.failed for record in history.records) < len(history.records)


def prepare(history: History, context: Context, step: float | None) -> preparing.Prepared:
    # Steps must suit the time for which assets were watched, which may be little of their age.
    oldest = max(record.end - record.origin for record in history.records)
    watched = max(record.end - record.times[0] for record in history.records)
    most_steps = int(preparing.MAX_STEPS * np.clip(oldest / (watched or oldest or 1), 1, 250))
    blank, fleet, dropped, _ = preparing.prepare(history, context, step, most_steps)
    rows = gather_rows(history.under(blank.schema))
    counts = _typical_counts(rows)
    if not (counts.any() or mostly_censored(history)):
        return preparing.Prepared(blank, fleet, dropped)
    # Turn off the check that sensors agree, because one that departs from the others is the
    # warning. Turn off inferring the age too, because wear seen in a few assets says nothing about
    # age.
    neutral = neutral_preparation(blank.schema)
    unused = {key: neutral[key] for key in ("coupling", "residuals", "ageing")}
    preparation = _unguarded_counters(blank.preparation, counts) | unused
    time_at_risk = sum(life.end - life.age[0] for life in fleet.lives)
    horizon = min(_HORIZON_RISK * time_at_risk / max(fleet.failures, 1), MAX_HORIZON)
    blank = replace(blank, preparation=preparation, horizon=max(blank.horizon, int(horizon)))
    fleet = to_fleet(blank, history)
    fleet = replace(fleet, counts=tuple(counts), knows_age=_knows_age(history, blank))
    return preparing.Prepared(blank, fleet, dropped)


def _knows_age(history: History, blank: Bundle) -> bool:
    """False if most undated records begin with the export, as their age is then only the date."""
    starts = np.array([record.origin for record in history.records])
    undated = ~np.array([record.dated for record in history.records])
    step = blank.step * blank.schema.ticks_per_unit
    together = undated & (starts < min(record.times[0] for record in history.records) + step)
    return not (blank.schema.clock == "wall" and mostly_censored(history) and together.mean() > 0.5)


def _typical_counts(rows: Rows) -> np.ndarray:
    """For each counter its usual value when not zero, and 0 for any other sensor."""
    frame = pd.DataFrame(rows.sensors)
    changes = frame.groupby(rows.life).diff()
    whole = (frame.isna() | (frame == frame.round())).all()
    rising = (changes >= 0).sum() >= _NEVER_FALLS * changes.count()
    often_zero = (frame == 0).sum() >= _MOSTLY_ZERO * frame.count()
    counter = (frame.min() >= 0) & (often_zero | (whole & rising))
    return frame[frame > 0].median().where(counter).fillna(0.0).to_numpy(float)


def _unguarded_counters(preparation: dict[str, Any], counts: np.ndarray) -> dict[str, Any]:
    """A counter is only scaled. It may rest for ever, and leap to any count."""
    counter = counts > 0
    fields: dict[str, Any] = {
        **dict.fromkeys(("logs", "means", "slopes", "curves", "usual"), 0.0),
        **dict.fromkeys(("jumps", "stuck"), UNLIMITED),
        "scales": counts,
        "familiar": np.array([-0.5 / np.maximum(counts, 1.0), np.full(len(counts), UNLIMITED)]),
    }
    return preparation | {
        key: np.where(counter, value, preparation[key]) for key, value in fields.items()
    }
