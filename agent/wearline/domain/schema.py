"""What a fleet's readings consist of: the columns, their roles and the clock."""

import math
import operator
import re
from dataclasses import dataclass
from typing import Any, Literal, Self

from wearline.domain.waveform import Waveform
from wearline.errors import InputError

SECONDS_PER_HOUR = 3600.0
SECONDS_PER_DAY = 86400.0

Pairs = tuple[tuple[str, str], ...]

_OPERATORS = {
    ">=": operator.ge,
    "<=": operator.le,
    "==": operator.eq,
    "!=": operator.ne,
    ">": operator.gt,
    "<": operator.lt,
}
_JOINED = re.compile(r"[<>=]\s*[-+]?[\d.][^\s<>=]*?\s*(\sand\s|\sor\s|&|\||,|;)", re.IGNORECASE)
_OR = re.compile(r"(?<=[\d.])\s+or\s+", re.IGNORECASE)
MOST_LIMITS = 8  # each is followed by a filter of its own
FAULTS = ("outer_race", "inner_race", "ball", "cage")
_FOUND = ".found."
_COMPARISON = re.compile(r"\s*(.*?[^\s<>=!])\s*(>=|<=|==|!=|>|<|=)\s*([^\s<>=]+)\s*")


@dataclass(frozen=True)
class Comparison:
    """A test on one column, such as `speed>0` or `dp_pa >= 600`."""

    column: str
    operator: str
    value: float

    @classmethod
    def parse(cls, text: str) -> Self:
        match = _COMPARISON.fullmatch(text)
        try:
            value = float(match[3]) if match else math.nan
        except ValueError:
            value = math.nan
        if match is None or not math.isfinite(value):
            raise InputError(f"{text!r} is not a comparison with a number, such as 'speed>0'")
        if _JOINED.search(match[1]):
            raise InputError(f"{text!r} has several comparisons, where only one can stand")
        return cls(match[1], "==" if match[2] == "=" else match[2], value)

    def holds(self, values: Any) -> Any:
        return _OPERATORS[self.operator](values, self.value)

    @property
    def rising(self) -> bool:
        return self.operator in (">", ">=")

    def __str__(self) -> str:
        return f"{self.column}{self.operator}{self.value:.15g}"


def parse_limits(text: str) -> tuple[Comparison, ...]:
    """A threshold: one limit, or several joined by `or`."""
    parts = _OR.split(text) if _JOINED.search(text) else [text]
    if len(parts) > MOST_LIMITS:
        raise InputError(f"there may be at most {MOST_LIMITS} limits")
    if any(_JOINED.search(part.rstrip()) for part in parts if len(re.findall("[<>=]+", part)) > 1):
        raise InputError(f"{text!r}: limits are joined by `or`, as in 'vib >= 7.1 or temp > 90'")
    limits = tuple(map(Comparison.parse, parts))
    if any(limit.operator in ("==", "!=") for limit in limits):
        raise InputError("a threshold needs one of >, >=, < and <=, such as 'dp_pa >= 600'")
    if len({(limit.column, limit.rising) for limit in limits}) < len(limits):
        raise InputError(f"{text!r} gives a sensor two limits on the same side")
    return limits


def finding_column(waveform: str, fault: str) -> str:
    """It holds the fault's strength if a burst names it, 0 if not, and NaN if none was judged."""
    return f"{waveform}{_FOUND}{fault}"


@dataclass(frozen=True)
class Schema:
    """Column roles. A reading's time is a usage count, or Unix seconds on the wall clock."""

    time_column: str
    clock: Literal["usage", "wall"]
    unit: str  # of age and RUL; "hours" on the wall clock
    sensors: tuple[str, ...]  # includes the threshold's column
    conditions: tuple[str, ...] = ()
    asset_column: str | None = None
    failed_column: str | None = None
    running: Comparison | None = None
    threshold: Comparison | None = None
    timezone: str = "UTC"  # of timestamps that carry no zone
    # From bundle format 2 on: how the plant's files were read, so that the next are read alike.
    censored_column: str | None = None
    facts: tuple[str, ...] = ()  # the conditions that come from an asset list
    words: tuple[tuple[str, tuple[str, ...]], ...] = ()  # of such a fact; its value is the place
    units: Pairs = ()  # by column, where the cells named one
    tag_pattern: str | None = None
    event_columns: Pairs = ()  # a role in the maintenance log, and its column
    event_words: Pairs = ()  # the log's word, and the event that it means
    part: str | None = None
    other_limits: tuple[Comparison, ...] = ()  # any of which is a failure, as the threshold is
    watched: tuple[str, ...] = ()  # columns for rules and findings, which no model reads
    waveforms: tuple[Waveform, ...] = ()  # the fields whose bursts are turned into columns

    @property
    def columns(self) -> tuple[str, ...]:
        """The order of a reading's values: sensors, conditions, the running column, the watched."""
        names = self.sensors + self.conditions
        others = (self.running.column, *self.watched) if self.running else self.watched
        return (*names, *(name for name in dict.fromkeys(others) if name not in names))

    @property
    def limits(self) -> tuple[Comparison, ...]:
        return (self.threshold, *self.other_limits) if self.threshold else ()

    @property
    def findings(self) -> dict[str, tuple[str, str]]:
        """The waveform and the fault of each column that holds a finding."""
        parts = {name: name.rpartition(_FOUND)[::2] for name in self.watched}
        return {name: own for name, own in parts.items() if own[0] and own[1] in FAULTS}

    @property
    def ticks_per_unit(self) -> float:
        """How far a reading's time moves in one unit of age."""
        return SECONDS_PER_HOUR if self.clock == "wall" else 1.0
