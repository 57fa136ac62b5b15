"""How long the sensors take to settle after a start, which is the value for `after_start`."""

from collections.abc import Iterator

import numpy as np

from wearline.domain.comparisons import Comparison
from wearline.drafting.draft import Draft, listed
from wearline.drafting.names import Quantity, quantity_of
from wearline.drafting.pace import spacing_of, written
from wearline.drafting.series import Series

_LEAST_STARTS = 5
_HOLE = 5  # So many spacings with no reading count as a stop.
_SETTLED = 1.0  # A sensor has settled once its usual offset is under this many deviations.
_SURE = 4.0  # An offset must also be this many standard errors, or chance would look like one.
_MOST_ROWS = 50_000  # of one asset; more starts tell nothing new
# The times after a start that are tried, in spacings: 1, 2, 3, 4, 6, 8, 12 and so on.
_LAGS = np.array([0, 1, *(count * 2**power for power in range(16) for count in (2, 3))])


def guess_after_start(series: Series, running: Comparison | None, draft: Draft) -> None:
    spacing, sensors = spacing_of(series), draft.get("sensors")
    runs, lags = _measure(series, running, draft, _HOLE)
    # The agent takes a hole for a stop only if it is longer than `after_start`.
    if (longest := max(lags.values(), default=0)) > _HOLE:
        runs, lags = _measure(series, running, draft, longest)
    if len(runs) < _LEAST_STARTS:
        if running and not series.unit and Quantity.TEMPERATURE in map(quantity_of, sensors):
            why = "Too few starts were seen to time a warm-up. If there is one, set its length."
            draft.add("after_start", "1h", why, offered=True)
        return
    if not (needed := max(lags.values(), default=0)):
        return
    # A machine that never runs for longer than `after_start` would never be judged.
    lag = min(needed, int(_LAGS[np.median(runs) / 2 >= _LAGS][-1]))
    slowest = listed((name for name, own in lags.items() if own == needed), 3)
    if lag:
        why = f"Readings are not judged for this long after a stop. In {len(runs):,} starts, "
        why += f"{slowest} took this long to settle." if lag == needed else "runs were short."
        time = float(f"{spacing:.3g}") if series.unit else max(round(spacing), 1)
        draft.add("after_start", written(lag * time, series.unit), why)
    if lag < needed:
        draft.doubts.append(
            f"Most runs end before {slowest} can settle, so a cold start may raise an alert."
        )


def _measure(
    series: Series, running: Comparison | None, draft: Draft, hole: int
) -> tuple[list[float], dict[str, int]]:
    """Each run's length, and each sensor's time to settle. These and `hole` are in spacings."""
    if not (series.is_history and (spacing := spacing_of(series))):
        return [], {}
    runs, found = list[float](), dict[str, list[np.ndarray]]()
    for times, values in zip(series.times, series.values, strict=True):
        columns = dict(zip(series.names, values[:_MOST_ROWS].T, strict=True))
        since, length = _since_start(times[:_MOST_ROWS] / spacing, columns, running, hole)
        runs += length[since == 0].tolist()
        for name, offsets in _offsets(since, length, columns, draft):
            found.setdefault(name, []).append(offsets)
    return runs, {name: _settling(np.hstack(own)) for name, own in found.items()}


def _held(values: np.ndarray) -> np.ndarray:
    """Each gap takes the value before it, as tags may each have their own stamps."""
    return values[np.maximum.accumulate(np.arange(len(values)) * np.isfinite(values))]


def _since_start(
    times: np.ndarray, columns: dict[str, np.ndarray], running: Comparison | None, hole: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's time since its run began, and that run's length. Both are NaN outside a run."""
    idle = np.zeros(len(times), bool)
    if running:
        duty = _held(columns[running.column])
        idle = ~running.holds(duty) & np.isfinite(duty)
    gaps = np.diff(times)
    starts = ~idle & np.r_[False, idle[:-1] | (gaps > hole)]
    # A count that restarts is a new part, and it ends a run without being a start.
    bounds = starts | idle | np.r_[True, gaps < 0]
    firsts, run = np.flatnonzero(bounds), np.cumsum(bounds) - 1
    began = np.where(starts[firsts], times[firsts], np.nan)
    lengths = times[np.r_[firsts[1:], len(times)] - 1] - began + 1
    return times - began[run], lengths[run]


def _offsets(
    since: np.ndarray, length: np.ndarray, columns: dict[str, np.ndarray], draft: Draft
) -> Iterator[tuple[str, np.ndarray]]:
    """Each sensor's [2, rows]: the time since the start, and its offset from settled running.

    The offset is net of the conditions, in standard deviations of the second halves of the runs.
    """
    held = (_held(columns[name]) for name in draft.get("conditions"))
    design = np.column_stack([np.ones(len(since)), *held])
    usable = np.isfinite(since) & np.isfinite(design).all(axis=1)
    for name in draft.get("sensors"):
        known = usable & np.isfinite(columns[name])
        values, inputs, late = columns[name][known], design[known], (since >= length // 2)[known]
        if late.sum() > 5 * design.shape[1]:
            offsets = values - inputs @ np.linalg.lstsq(inputs[late], values[late], rcond=None)[0]
            offsets -= np.median(offsets[late])
            scatter = 1.48 * np.median(np.abs(offsets[late]))
            if scatter > 1e-9 * np.abs(values).max():
                yield name, np.stack([since[known], offsets / scatter])


def _settling(rows: np.ndarray) -> int:
    """The first of the lags from which the usual offset is small."""
    since, offsets = rows
    spans = np.searchsorted(_LAGS, since + 0.25, side="right") - 1  # Stamps jitter a little.
    for span, (lag, width) in enumerate(zip(_LAGS, np.diff(_LAGS), strict=False)):
        own = offsets[spans == span]
        starts = len(own) / width
        if not starts or abs(np.median(own)) < max(_SETTLED, _SURE / np.sqrt(starts)):
            return int(lag)
    return int(_LAGS[-1])
