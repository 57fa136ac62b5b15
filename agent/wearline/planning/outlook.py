"""One asset's prospects over a period of the calendar, or the reason why it has none."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from wearline.domain.schema import SECONDS_PER_DAY
from wearline.models.distribution import probability_within
from wearline.models.risk import chances_within
from wearline.monitor.estimate import STATUSES, Estimates


@dataclass
class Outlook:
    """Waits are in the bundle's unit, and count from the newest reading."""

    asset: str
    status: str
    alerts: list[dict[str, Any]]  # those firing
    time: float  # of the newest reading, in Unix seconds
    usage_per_day: float  # NaN if it is not known
    quantiles: np.ndarray | None  # of remaining life
    rul: float
    replace_in: float  # NaN for a fleet with no costs
    is_rare: bool  # whether its fleet seldom fails, so that the smallest chances matter
    window: float = math.nan  # the wait until the period ends; NaN if it cannot be planned

    @property
    def probability(self) -> float:
        """The chance of failure before the period ends."""
        if self.quantiles is None or math.isnan(self.window):
            return math.nan
        if self.is_rare:
            return float(chances_within(self.quantiles[None], np.array([self.window]))[0])
        return float(probability_within(self.quantiles, self.window))

    def moment(self, wait: float) -> float:
        """The Unix time after this wait, worked out as the estimate's own dates are."""
        if wait == 0:
            return self.time
        rate = self.usage_per_day
        return self.time + wait * (SECONDS_PER_DAY / rate) if rate > 0 else math.nan


def outlooks(estimates: Estimates) -> Iterator[Outlook]:
    live, forecast = estimates.live, estimates.forecast
    assert live is not None
    waits = forecast.replace_in if forecast else None
    is_rare = bool(estimates.bundle.risk_horizons)
    for i, asset in enumerate(estimates.assets):
        rul = float(forecast.rul[i]) if forecast else math.nan
        yield Outlook(
            asset,
            STATUSES[estimates.status[i]],
            live.alerts[i],
            float(live.time[i]),
            float(live.usage_per_day[i]),
            forecast.quantiles[i] if forecast and rul == rul else None,
            rul,
            math.nan if waits is None else float(waits[i]),
            is_rare,
        )
