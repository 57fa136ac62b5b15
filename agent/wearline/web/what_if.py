"""The route of an asset's forecast under other conditions."""

import math
import time
from datetime import UTC
from typing import Any

import numpy as np

from wearline.domain.schema import SECONDS_PER_DAY
from wearline.errors import InputError
from wearline.ingest.times import to_seconds
from wearline.models.distribution import mean
from wearline.monitor.estimate import FIGURES, STATUSES, Estimates, Forecast, Status
from wearline.monitor.events import present_life
from wearline.monitor.outlook import dates
from wearline.planning import words
from wearline.planning.acceleration import Z90, weighted_conditions
from wearline.planning.what_if import UNSURE, Change, changed
from wearline.storage.fleet import StoredFleet

_DOUBTS = {
    "beyond_horizon": "No failure is in sight",
    "doubtful": "Its forecast is in doubt",
    "warming_up": "It has sent few readings",
    "learning": "It is still learning its healthy running",
    "blind": "Its sensors give no usable value",
    "unfamiliar": "Its readings are unlike the training data",
    "stale": "It has stopped reporting",
    "failed": "It was reported failed",
}


def what_if(fleet: StoredFleet, asset: str, query: dict[str, str]) -> dict[str, Any]:
    """If the change cannot be forecast, `why` gives the reason and the figures are null."""
    bundle, given = fleet.settings.bundle, dict(query)
    until = _until(None if "until" in bundle.schema.conditions else given.pop("until", None))
    change = Change(bundle, given.items())
    estimates = next(fleet.monitor.current([asset]))
    status, forecast = STATUSES[estimates.status[0]], estimates.forecast
    if forecast is None:
        raise InputError("this model gives no remaining life")
    warnings = change.warnings
    if status in _DOUBTS:
        warnings.append(f"{_DOUBTS[status]}, so do not rely on this answer.")
    answer = {
        "fleet": fleet.name,
        "asset": asset,
        "unit": bundle.schema.unit,
        "status": status,
        "conditions": change.values,
        "why": change.refusal,
        "warnings": warnings,
        **dict.fromkeys(("so_far", "basis", "factor", "factor_p05", "factor_p95", *FIGURES[:-1])),
        "unchanged": _figures(forecast, estimates, until),
    }
    if change.refusal:
        return answer
    log = present[1] if (present := present_life(fleet.monitor, asset)) else None
    if log is None or not len(log.ages):
        return answer | {"why": "It has not run in this life yet."}
    weights, past = weighted_conditions(log.ages, change.conditions_in(log.values))
    if not weights.any():
        return answer | {"why": "Its conditions so far are not known, or unlike any in training."}
    means = dict(zip(bundle.schema.conditions, weights @ np.nan_to_num(past), strict=True))
    answer["so_far"] = {name: float(f"{means[name] / weights.sum():.5g}") for name in change.values}
    factors = change.from_assumed(estimates) or change.factors(log.ages, log.values).last
    if np.isnan(factors.log).any():
        return answer | {"why": UNSURE}
    ends = np.exp(factors.log + Z90 * factors.spread * np.array([0, -1, 1])).round(4).tolist()
    answer |= dict(zip(("factor", "factor_p05", "factor_p95"), ends, strict=True))
    figures = _figures(changed(forecast, factors), estimates, until)
    return answer | figures | {"basis": change.basis}


def _until(text: str | None) -> float | None:
    if not text:
        return None
    # A URL's query turns the + of a time zone into a space, so put it back.
    until = to_seconds(text.replace(" ", "+") if "T" in text else text, UTC)
    if not until > time.time():
        raise InputError(f"until {text[:40]!r}: expected a date to come, such as 2040-06-30")
    return until


def _figures(forecast: Forecast, estimates: Estimates, until: float | None) -> dict[str, Any]:
    live, horizons = estimates.live, estimates.horizons
    assert live is not None

    def chance(wait: float) -> float | None:
        return None if math.isnan(wait) else round(float(forecast.probability_within(wait)[0]), 4)

    figures: dict[str, Any] = {name: float(forecast.figures[name][0]) for name in FIGURES[:-1]}
    (failure,) = dates(live.time, live.usage_per_day, mean(forecast.quantiles)).tolist()
    figures["expected_failure"] = words.timestamp(failure)
    if horizons:
        figures["failure_probability"] = [
            {"within": within, "probability": chance(within)} for within in horizons
        ]
    if until:
        start = time.time() if estimates.status[0] == Status.IDLE else float(live.time[0])
        days = max(until - start, 0.0) / SECONDS_PER_DAY
        figures["failure_probability_until"] = chance(days * float(live.usage_per_day[0]))
    return figures
