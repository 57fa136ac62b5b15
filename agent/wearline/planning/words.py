"""Figures as a plan's sentences give them."""

from wearline.domain.schema import SECONDS_PER_DAY, SECONDS_PER_HOUR
from wearline.monitor.estimate import iso_time


def number(value: float) -> str:
    return f"{value:,.0f}" if value >= 9.95 else f"{value:.2g}"


def chance(probability: float) -> str:
    """A forecast is never rounded to a certainty."""
    if probability < 0.01:
        return "under 1 %"
    return "over 99 %" if probability > 0.99 else f"{100 * probability:.0f} %"


def duration(seconds: float) -> str:
    if seconds < 2 * SECONDS_PER_DAY:
        return f"{number(seconds / SECONDS_PER_HOUR)} h"
    return f"{seconds / SECONDS_PER_DAY:,.0f} days"


def timestamp(seconds: float) -> str | None:
    return iso_time(seconds // 1) if seconds == seconds else None
