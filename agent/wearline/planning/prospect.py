"""One asset as a plan sees it: its outlook, and its chance of failure within the plan's period."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from wearline.models.distribution import probability_within
from wearline.models.risk import chances_within
from wearline.monitor.estimate import STATUSES, Estimates


@dataclass
class Prospect:
    """Waits are in the bundle's unit, and count from the newest reading."""

    asset: str
    status: str
    alerts: list[dict[str, Any]]  # those firing
    time: float  # of the newest reading, in Unix seconds
    usage_per_day: float  # NaN if it is not known
    quantiles: np.ndarray | None  # of remaining life
    rul: float
    outlook: dict[str, Any]  # its fields, as the estimate has them
    wait: float  # until the replacement; NaN if none is in sight
    first_date: float  # to order the part, or else to replace it, in Unix seconds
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


def prospects(estimates: Estimates) -> Iterator[Prospect]:
    live, forecast, outlook = estimates.live, estimates.forecast, estimates.outlook
    assert live is not None
    fields, first_dates = estimates.outlook_fields, np.fmin(outlook.order_by, outlook.replace_by)
    is_rare = bool(estimates.bundle.risk_horizons)
    for i, asset in enumerate(estimates.assets):
        rul = float(forecast.rul[i]) if forecast else math.nan
        yield Prospect(
            asset,
            STATUSES[estimates.status[i]],
            live.alerts[i],
            float(live.time[i]),
            float(live.usage_per_day[i]),
            forecast.quantiles[i] if forecast and rul == rul else None,
            rul,
            {name: values[i] for name, values in fields.items()},
            float(outlook.wait[i]),
            float(first_dates[i]),
            is_rare,
        )
