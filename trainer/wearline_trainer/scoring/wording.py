"""Figures as text, the same in the verdict and in the tables."""

import math
from typing import Any, NamedTuple

WITHIN_CHANCE = "within chance"


class Table(NamedTuple):
    header: list[str]
    rows: list[list[str]]
    note: str = ""
    worded: tuple[int, ...] = (0,)  # These columns hold words, so they are set to the left.

    def as_text(self) -> str:
        lines = [self.header, *self.rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        laid_out = [
            "  ".join(
                cell.ljust(widths[k]) if k in self.worded else cell.rjust(widths[k])
                for k, cell in enumerate(one)
            ).rstrip()
            for one in lines
        ]
        return "\n".join([*laid_out, self.note])


def number(value: float | None) -> str:
    """Write a number to about four digits, whatever the unit's size."""
    if value is None:
        return "-"
    if 1000 <= abs(value) < 1e9:
        return f"{value:,.0f}"
    return f"{value:.2f}" if 1 <= abs(value) < 100 else f"{value:.4g}"


def percent(value: float | None) -> str:
    return "-" if value is None else f"{100 * value:.0f} %"


def count(amount: int, one: str, many: str) -> str:
    return f"{amount:,} {one if amount == 1 else many}"


def relative(ratio: float | None) -> str:
    """1.25 is "25 % more"."""
    if ratio is None:
        return "-"
    change = percent(abs(ratio - 1))
    return "the same" if change == "0 %" else f"{change} {'more' if ratio > 1 else 'less'}"


def relative_if(is_clear: bool, ratio: float | None) -> str:
    """As `relative`, but a difference that may be chance gets no figure."""
    return relative(ratio) if is_clear or relative(ratio) in ("-", "the same") else WITHIN_CHANCE


def relative_to(ratio: float | None) -> str:
    return f"{relative(ratio)} {'as' if relative(ratio) == 'the same' else 'than'}"


def without_nan(value: Any) -> Any:
    """Replace each figure that cannot be known by None, since JSON has no NaN."""
    if isinstance(value, dict):
        return {key: without_nan(item) for key, item in value.items()}
    if isinstance(value, list):
        return [without_nan(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
