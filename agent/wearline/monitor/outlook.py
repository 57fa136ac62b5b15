"""One outlook for each asset: the dates and the advice that follow from its estimate and costs.

The estimate, the page, the plan and the alerts all show this result. The dates count from the
newest reading, and depend on neither a plan's period nor the clock. The clock says which have come.
"""

from dataclasses import replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from wearline.domain.schema import SECONDS_PER_DAY
from wearline.formats.bundle import Bundle
from wearline.models.distribution import LEVELS, P50, mean
from wearline.monitor.decisions import Costs, replacement_times

TOLERATED_RISK = 0.1  # A fleet with no costs replaces at this risk: the customary B10 life.
_AT_TOLERATED_RISK = int(np.abs(LEVELS - TOLERATED_RISK).argmin())
_FAR_OFF = 10  # A median this many times further off than the date shows only lack of knowledge.


class Advice(IntEnum):
    """Where several apply, the last wins. The lower-case names are published."""

    NONE = 0  # No date is in sight.
    PLAN = 1  # Its dates are still to come.
    ORDER = 2  # The date to order the part has come.
    REPLACE = 3  # The date to replace it has come.
    STOP = 4  # A critical alert is firing.
    TOO_LATE = 5  # It will probably fail before a part that is ordered now can come.
    FAILED = 6


ADVICE = tuple(advice.name.lower() for advice in Advice)


class Standing(NamedTuple):
    """What an outlook needs to know of each asset, beside its forecast."""

    time: np.ndarray  # Unix seconds from which its forecast counts
    usage_per_day: np.ndarray  # in the bundle's unit; NaN if it is not known
    age: np.ndarray  # of the part, in the bundle's unit
    failed: np.ndarray
    idle: np.ndarray
    critical: np.ndarray


class Outlook(NamedTuple):
    """A value for each asset. Dates are in Unix seconds, and NaN where there is none."""

    wait: np.ndarray  # until the replacement, in the bundle's unit
    replace_by: np.ndarray
    order_by: np.ndarray
    expected_failure: np.ndarray
    too_late: np.ndarray
    overdue: np.ndarray
    advice: np.ndarray  # of Advice


def outlook_of(
    bundle: Bundle,
    costs: Costs | None,
    quantiles: np.ndarray | None,
    assets: Standing,
    now: float | None,
) -> Outlook:
    """`quantiles` are of remaining life. With no `now`, each asset is seen at its own `time`."""
    if quantiles is None:
        quantiles, costs = np.full((len(assets.time), len(LEVELS)), np.nan), None
    lead_time, running = costs.lead_time if costs else 0.0, ~assets.failed
    life = mean(quantiles)
    wait = np.where(running, _waits(bundle, costs, quantiles, life, assets.age), 0.0)
    order_wait = np.where(running, wait - lead_time, 0.0) if lead_time else wait * np.nan
    waits = np.array([wait, order_wait, life])
    replace_by, order_by, expected_failure = dates(assets.time, assets.usage_per_day, waits)

    used = _used_since(assets, now)
    too_late = running & (lead_time > 0) & ~np.isnan(wait) & (quantiles[:, P50] < used + lead_time)
    is_due = wait <= used
    advice = np.where(np.isnan(replace_by), Advice.NONE.value, Advice.PLAN.value)
    advice[order_wait <= used] = Advice.ORDER.value
    advice[is_due] = Advice.REPLACE.value
    advice[assets.critical] = Advice.STOP.value
    advice[too_late] = Advice.TOO_LATE.value
    advice[assets.failed] = Advice.FAILED.value
    overdue = is_due | too_late
    return Outlook(wait, replace_by, order_by, expected_failure, too_late, overdue, advice)


def dates(times: np.ndarray, usage_per_day: np.ndarray, waits: np.ndarray) -> np.ndarray:
    """Unix seconds when each asset will have run for this much more; NaN if that is not known."""
    pace = SECONDS_PER_DAY / np.where(usage_per_day > 0, usage_per_day, np.nan)
    return np.floor(times + np.where(waits == 0, 0.0, waits * pace))


def _waits(
    bundle: Bundle, costs: Costs | None, quantiles: np.ndarray, life: np.ndarray, ages: np.ndarray
) -> np.ndarray:
    """The wait until each part should be replaced; NaN if that is not in sight."""
    median = quantiles[:, P50]
    best = quantiles[:, _AT_TOLERATED_RISK]
    if costs:  # The lead time moves the order, and not the date by which the part is needed.
        best = replacement_times(quantiles, ages, replace(costs, lead_time=0.0))
    # Where it is cheapest to run until failure, the part must still be there by then.
    wait = np.minimum(best, median)
    is_unseen = wait >= 0.999 * bundle.horizon * bundle.step
    if not bundle.failures:
        is_unseen |= median > np.maximum(_FAR_OFF * wait, ages)
    return np.where(is_unseen, np.nan, np.minimum(wait, life))


def _used_since(assets: Standing, now: float | None) -> np.ndarray | float:
    """The usage since the newest reading. A machine that ran then is taken to have kept running."""
    if now is None:
        return 0.0
    used = (now - assets.time) / SECONDS_PER_DAY * assets.usage_per_day
    return np.where((used > 0) & ~assets.idle, used, 0.0)
