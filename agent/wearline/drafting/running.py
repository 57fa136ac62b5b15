"""The test that tells a running machine from an idle one."""

import contextlib
from typing import NamedTuple

import numpy as np

from wearline.domain.comparisons import Comparison
from wearline.drafting import names
from wearline.drafting.draft import Draft
from wearline.drafting.names import Quantity, quantity_of
from wearline.drafting.series import Series
from wearline.errors import InputError
from wearline.text.figures import percentage

_ORDER = (Quantity.RUNNING, *names.DUTIES)
# These are shares of a column's top value. A stopped machine's sensor seldom reads exactly 0.
_NOISE, _LIMIT, _LOW = 0.02, 0.05, 0.1


class _Candidate(NamedTuple):
    test: Comparison
    idle: float  # the share of the readings that fail it


def guess_running(series: Series, draft: Draft) -> Comparison | None:
    found = [one for name in series.names if (one := _candidate(series, name))]
    if not (best := min(found, key=_rank, default=None)):
        return None
    test, share = best.test, f"{percentage(best.idle)} of the readings" if best.idle else "none"
    why = f"Otherwise the machine is idle, and is not judged. That was {share} here."
    draft.add("running", f"{test.column} {test.operator} {test.value:g}", why)
    if best.idle > 0.5:
        draft.doubts.append(f"By `running`, the machines were idle in {share}. Is that so?")
    return test


def _rank(one: _Candidate) -> tuple[bool, bool, int, float]:
    """Prefer the machine's own duty that shows stops, and then the one that leaves most to judge."""
    kind = _ORDER.index(quantity_of(one.test.column))
    return names.is_auxiliary(one.test.column), not one.idle, kind, one.idle


def _candidate(series: Series, name: str) -> _Candidate | None:
    quantity, values = quantity_of(name), series.pooled(name)
    if quantity not in _ORDER or names.is_spread(name) or not series.is_common(name):
        return None
    if quantity is Quantity.RUNNING and not np.isin(values, (0, 1)).all():
        return None
    low, top = np.quantile(values, [0.01, 0.99])
    if low < -_LOW * abs(top):  # It runs both ways, or its sign is that of a generator.
        test = Comparison(name, "!=", 0.0)
    else:
        noise = np.mean((values > 0) & (values <= _NOISE * top))
        slow = np.mean((values > _NOISE * top) & (values <= _LOW * top))
        is_noisy = noise > max(0.005, 3 * float(slow))
        test = Comparison(name, ">", float(f"{_LIMIT * top:.1g}") if is_noisy else 0.0)
    idle = 1 - float(np.mean(test.holds(values)))
    with contextlib.suppress(InputError):  # A name that holds a comparison cannot be tested.
        if Comparison.parse(str(test)) == test and not (idle == 1 and series.is_history):
            return _Candidate(test, idle)
    return None
