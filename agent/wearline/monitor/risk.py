"""A fleet that seldom fails: its default alerts, their words, and the counters behind them."""

from typing import Any

import numpy as np

from wearline.formats.bundle import Bundle
from wearline.models.risk import chances_within
from wearline.text.figures import percentage, period

# A chance of a half may never come, so these are multiples of the fleet's usual risk.
_WARNING_TIMES, _CRITICAL_TIMES = 5, 25
_LEAST_PROBABILITY, _MOST_PROBABILITY = 0.01, 0.5
_WORTH_STOPPING = 0.1  # Where a failure costs ten planned repairs, this risk pays for one.
_MOST_DRIVERS = 3


def risk_rules(bundle: Bundle) -> list[tuple[str, str, float, float, int]]:
    """The arguments of each default `Rule`; none unless the bundle speaks of risk."""
    if not (horizons := bundle.risk_horizons):
        return []
    usual = bundle.base_risks
    critical = np.clip(_WORTH_STOPPING, _WARNING_TIMES * usual[0], _CRITICAL_TIMES * usual[0])
    return [
        ("plan-repair", "warning", horizons[-1], _probability(_WARNING_TIMES * usual[-1]), 2),
        ("stop-soon", "critical", horizons[0], _probability(critical), 1),
    ]


def _probability(risk: float) -> float:
    return min(max(float(f"{risk:.1g}"), _LEAST_PROBABILITY), _MOST_PROBABILITY)


def risk_words(bundle: Bundle, quantiles: np.ndarray, within: float) -> str:
    """An alert's words for a risk. `quantiles` are in steps; `within` is in the unit, or 0."""
    horizons = bundle.risk_horizons
    within = within or horizons[0]
    chance = chances_within(np.array([quantiles], float), np.array([within / bundle.step]))[0]
    words = f"a chance of {percentage(min(chance, 0.99))} of failing within {period(within, bundle.schema.unit)}"
    usual = dict(zip(horizons, bundle.base_risks, strict=True)).get(within)
    return f"{words}, where {percentage(usual)} is usual" if usual else words


def with_counters(
    bundle: Bundle, sensors: np.ndarray, drivers: list[list[dict[str, Any]]]
) -> list[list[dict[str, Any]]]:
    """Add the counters to the drivers. Any count above a new part's 0 raises the risk, however old.

    `sensors` is [assets, sensors] of `Sensor`, and `drivers` are those found by the sensors' moves.
    """
    if not (bundle.risk_horizons and (counters := bundle.counters)):
        return drivers
    names, prepared = bundle.schema.sensors, bundle.preparation
    counts = np.nan_to_num(sensors["raw"] + prepared["center"][: len(names)]).clip(0)
    drive = np.log1p(counts) * prepared["wear"] * np.isin(names, counters)
    found = [[one for one in own if one["sensor"] not in counters] for own in drivers]
    for i in np.flatnonzero((drive > 0).any(axis=1)).tolist():
        own = [
            {"sensor": names[s], "value": float(f"{counts[i, s]:.7g}"), "baseline": 0.0}
            for s in np.argsort(-drive[i], kind="stable")
            if drive[i, s] > 0
        ]
        found[i] = [*own, *found[i]][:_MOST_DRIVERS]
    return found
