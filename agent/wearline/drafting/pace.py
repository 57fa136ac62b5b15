"""A `learn` and a `step` that suit how often readings come, and how long the history is."""

import math

import numpy as np

from wearline.detectors.anomaly.params import MOST_STEPS
from wearline.detectors.anomaly.stepping import LEAST_STEPS
from wearline.domain.comparisons import Comparison
from wearline.drafting.draft import Draft
from wearline.drafting.series import Series
from wearline.text.durations import unit_seconds

_UNITS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
_FORTNIGHT, _MONTH = 14.0 * _UNITS["d"], 30.0 * _UNITS["d"]
_ROUND_SECONDS = (
    *(count * unit for unit in (1, 60) for count in (1, 2, 5, 10, 15, 20, 30)),
    *(count * 3600 for count in (1, 2, 3, 4, 6, 8, 12)),
)
_ENOUGH_READINGS = 60  # for a baseline with a few conditions; the least that works is 20
_COUNTS_UNSEEN = 100  # the readings to learn from on a count of cycles, where no life was seen
_SHARE = 1 / 3  # Learning takes at most this share of a history, which leaves the rest to judge.
_JITTER = 0.9  # Readings that come a little later than a round spacing still get that step.
_RAW_SPACING = 0.005  # seconds; no logger of readings is faster
_UNSEEN = "Too few came to show how often they come. If that is less often, raise it to match."


def guess_pace(series: Series, running: Comparison | None, draft: Draft) -> None:
    spacing, count = spacing_of(series), _readings(series, running)
    seconds = unit_seconds(series.unit) if series.unit else 1.0
    span = spacing * count if series.is_history else math.inf
    if seconds:
        wanted = (_MONTH if _MONTH <= span * seconds * _SHARE < math.inf else _FORTNIGHT) / seconds
    else:
        wanted = span * _SHARE if series.is_history else _COUNTS_UNSEEN * (spacing or 1.0)
    wanted = max(wanted, _ENOUGH_READINGS * spacing)
    learn = min(wanted, span * _SHARE) if spacing else wanted or float(_COUNTS_UNSEEN)
    step = _step(max(spacing * _JITTER, learn / MOST_STEPS), spacing, series.unit)
    rounded = min(max(_rounded(learn, series.unit), LEAST_STEPS * step), MOST_STEPS * step)
    why = "Each asset learns its baseline from this much running, so start while it is well."
    draft.add("learn", written(rounded, series.unit), why)
    seen = f"come about every {written(float(f'{spacing:.3g}'), series.unit, True)}"
    seen = f"They {seen}." if spacing else _UNSEEN
    draft.add("step", written(step, series.unit), f"Readings are averaged over this. {seen}")
    if series.is_history and seconds and 0 < spacing * seconds < _RAW_SPACING:
        draft.doubts.append(
            "The rows come as fast as samples of raw vibration. If they are, run init again with "
            "--waveform NAME and --sample-rate HZ."
        )
    elif series.is_history and count <= LEAST_STEPS:
        draft.doubts.append(
            f"An asset has about {count:.0f} readings, and a first score needs over {LEAST_STEPS}."
        )
    elif seconds and learn < wanted:
        draft.doubts.append(
            "`learn` is short, to leave some of this history for the backtest. For a plant, let "
            "it cover the usual cycles, such as 14d, and remove `step`."
            if wanted * seconds <= _FORTNIGHT
            else f"`learn` is short, as the history is. {written(wanted, series.unit, True)} is safer."
        )


def spacing_of(series: Series) -> float:
    """The usual time between two values of one column, as tags may each have their own stamps."""
    fullest = int(np.argmax(sum(np.isfinite(own).sum(axis=0) for own in series.values)))
    pairs = zip(series.times, series.values, strict=True)
    gaps = np.concatenate([np.diff(times[np.isfinite(own[:, fullest])]) for times, own in pairs])
    return float(np.median(gaps[gaps > 0])) if (gaps > 0).any() else 0.0


def _readings(series: Series, running: Comparison | None) -> float:
    """How many readings a usual asset has while it runs."""
    counts = []
    for times, values in zip(series.times, series.values, strict=True):
        if running:
            duty = values[:, list(series.names).index(running.column)]
            times = times[running.holds(duty) | np.isnan(duty)]
        counts.append(len(np.unique(times)))
    return max(float(np.median(counts)), 1.0)


def _rounded(time: float, unit: str | None) -> float:
    if unit:
        return float(f"{time:.2g}")
    whole = next((size for size in _UNITS.values() if time >= 3 * size), 1)
    return float(round(time / whole) * whole)


def _step(least: float, spacing: float, unit: str | None) -> float:
    if unit:
        grain = float(f"{spacing:.3g}") or 1.0
        return grain * math.ceil(least / grain)
    days = math.ceil(least / _UNITS["d"]) * _UNITS["d"]
    return float(next((one for one in _ROUND_SECONDS if one >= least), days))


def written(time: float, unit: str | None, roughly: bool = False) -> str:
    if unit:
        return f"{time:.12g}" + f" {unit}" * roughly
    fits = (name for name, size in _UNITS.items() if (time >= size if roughly else not time % size))
    name = next(fits, "s")
    return f"{time / _UNITS[name]:.{3 if roughly else 12}g}{name}"
