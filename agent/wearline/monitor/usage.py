"""Usage a day: how fast an asset's count rises by the calendar, from when its readings arrive.

A reading can arrive late but never early, so only the last of a burst tells the count at that
time. Readings are therefore gathered into periods, each ending an hour after its first, and a
backlog is spread over the silence before it. The rate is the mean over the periods, weighted by
their length and by how recent they are. Idle days are part of it.
"""

import math

import numpy as np

from wearline.domain.schema import SECONDS_PER_DAY
from wearline.monitor.state.table import AssetState
from wearline.numerics.jit import kernel

_PERIOD_SECONDS = 3600.0
# The first period may be a replayed past, which says nothing of the count when the second begins.
_UNUSED_PERIODS = 2
_MEMORY_DAYS = 10.0  # a weekend's stop then moves the rate by a tenth either way
_LEAST_DAYS = 0.95  # a whole day holds every shift, and a daily reading may come a little early
_LONGEST_SILENCE = 366 * SECONDS_PER_DAY  # anything longer is a gateway's clock being set


@kernel(allocates=False, inline=True)
def note_usage(asset: AssetState, arrival: float, count: float, longest_gap: float) -> None:
    """Note the count of an asset's newest reading. A leap of the count or of the clock is not usage."""
    seconds, used = arrival - asset.usage_arrival, count - asset.usage_count
    asset.usage_arrival, asset.usage_count = arrival, count
    # A falling count corrects a wrong one, so it stays in the period that holds the wrong one.
    if not (used < 0 or asset.period_end - _PERIOD_SECONDS <= arrival < asset.period_end):
        if asset.periods > _UNUSED_PERIODS:
            asset.usage_sum, asset.usage_days = _with_open_period(asset)
        else:
            asset.periods += 1
        asset.period_end = arrival + _PERIOD_SECONDS
        asset.period_usage, asset.period_days = 0.0, 0.0
    if 0.0 <= seconds <= _LONGEST_SILENCE and abs(used) <= longest_gap:
        asset.period_usage += used
        asset.period_days += seconds / SECONDS_PER_DAY


@kernel(allocates=False, inline=True)
def _with_open_period(asset: AssetState) -> tuple[float, float]:
    """The weighted sum of the periods' rates, and the days that they cover."""
    days = max(asset.period_days, 1e-9)
    share = -math.expm1(-days / _MEMORY_DAYS)
    total = (1.0 - share) * asset.usage_sum + share * asset.period_usage / days
    return total, asset.usage_days + days


@kernel()
def usage_per_day(assets: np.ndarray, stated: float) -> np.ndarray:
    """For rows of AssetState. `stated`, which may be NaN, stands in until one is measured."""
    rates = np.full(len(assets), stated)
    for i in range(len(assets)):
        total, days = _with_open_period(assets[i])
        if assets[i].periods > _UNUSED_PERIODS and days >= _LEAST_DAYS:
            rates[i] = max(total, 0.0) / -math.expm1(-days / _MEMORY_DAYS)
    return rates
