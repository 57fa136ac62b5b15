"""A time for each sample of a burst into one field: the step between two samples."""

import re
from datetime import UTC
from typing import Any

import numpy as np

from wearline.ingest.times import is_date, to_number, to_seconds

STEP, UNEVEN_STEP = "sample_time_step", "uneven_time_step"  # A unit follows, if it is known.
LEAST_TIMES = 32
_TIME = re.compile(
    r"(?:sample_?|rel_?)?(?:t|ts|time|times|timestamps?|elapsed|offset)[ _(\[]*([mun]?s)?[)\]]?"
)
_PROBES = 65  # So many times show whether they rise evenly, however long the burst is.


def is_time_key(key: Any) -> bool:
    return type(key) is str and len(key) < 32 and bool(_TIME.fullmatch(key.casefold()))


def step_field(key: str, times: list[Any]) -> dict[str, float]:
    """Empty if the times do not rise, or only number the samples."""
    if len(times) < LEAST_TIMES:
        return {}
    places = np.unique(np.linspace(0, len(times) - 1, _PROBES).astype(int))
    named = _TIME.fullmatch(key.casefold())
    unit = "s" if (is_dated := is_date(times[0])) else (named and named[1]) or ""
    own = np.array([to_seconds(times[k], UTC) if is_dated else to_number(times[k]) for k in places])
    if not (np.abs(own) < 1e30).all():
        return {}
    step = float(own[-1] - own[0]) / (len(times) - 1)
    if step <= 0 or (step == 1 and not unit):
        return {}
    is_even = np.abs(own - own[0] - step * places).max() <= 0.01 * step * len(times)
    return {"_".join(filter(None, (STEP if is_even else UNEVEN_STEP, unit))): step}


def without_time_column(rows: list[Any]) -> dict[str, Any] | None:
    """Rows such as `[time, x]` as their samples and their step. No vibration only ever rises."""
    width = len(rows[0])
    if len(rows) < LEAST_TIMES or not 2 <= width < LEAST_TIMES:
        return None
    if not all(type(one) is list and len(one) == width for one in rows):
        return None
    times = [one[0] for one in rows]
    if not all(type(one) in (int, float) for one in times):
        return None
    if times[0] == times[-1] or times != sorted(times):
        return None
    return {"samples": [one[1:] for one in rows]} | step_field("t", times)
