"""Counting `anomaly` alerts, and the time in which they could have come."""

from collections.abc import Iterable
from operator import itemgetter
from typing import Any

import numpy as np
from scipy.stats import chi2

from wearline.domain.schema import Schema
from wearline.formats.bundle import Bundle
from wearline_trainer.history.records import Record
from wearline_trainer.preparing.rows import running_ages
from wearline_trainer.scoring.catches import Episode, episodes

MONTH_HOURS = 730.0
_HOLE_GAPS = 3.0  # A hole in the readings is longer than this many of their usual gaps.


def score_alerts(alerts: Iterable[dict[str, Any]]) -> list[Episode]:
    """The `anomaly` alerts, by the ages at which they fired and resolved."""
    return episodes((one for one in alerts if one["rule"] == "anomaly"), itemgetter("age"))


def watched_time(bundle: Bundle, record: Record, counted: np.ndarray) -> float:
    """The time that the counted readings stand for, in the bundle's unit.

    On a wall clock that is calendar time, with its stops. Holes in the data could raise no alert,
    so they do not count.
    """
    schema = bundle.schema
    running, ages, _ = running_ages(schema, record)
    gaps = np.diff(record.times / schema.ticks_per_unit if schema.clock == "wall" else ages)
    # A machine that stands still may report less often, so it has its own usual gap.
    for own in (running[:-1], ~running[:-1]):
        if (moving := own & (gaps > 0)).any():
            usual = max(float(np.median(gaps[moving])), bundle.step)
            gaps[own & (gaps > _HOLE_GAPS * usual)] = usual
    return float(np.r_[gaps[:1], gaps][counted].sum()) if len(gaps) else 0.0


def alert_rate(alerts: int, time: float, schema: Schema) -> dict[str, Any]:
    """For one asset, in a month or in 1,000 of its unit. `at_most` holds with 95 %."""
    is_timed = schema.unit == "hours"
    periods = time / (MONTH_HOURS if is_timed else 1000.0)
    return {
        "count": alerts,
        "time": float(time),
        "per": "month" if is_timed else f"1,000 {schema.unit}",
        **({"calendar": True} if schema.clock == "wall" else {}),
        "rate": alerts / periods if time else None,
        "at_most": float(chi2.ppf(0.95, 2 * alerts + 2) / 2 / periods) if time else None,
    }
