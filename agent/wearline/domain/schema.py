"""What a fleet's readings consist of: the columns, their roles and the clock."""

from dataclasses import dataclass
from typing import Literal

from wearline.domain.comparisons import Comparison
from wearline.domain.waveform import Waveform

SECONDS_PER_HOUR = 3600.0
SECONDS_PER_DAY = 86400.0

Pairs = tuple[tuple[str, str], ...]

FAULTS = ("outer_race", "inner_race", "ball", "cage")
_FOUND = ".found."
_OUT_OF_RANGE = ".out_of_range"


def finding_column(waveform: str, fault: str) -> str:
    """The column that holds a fault's strength: 0 if a burst lacks it, NaN if none was judged."""
    return f"{waveform}{_FOUND}{fault}"


def range_column(sensor: str) -> str:
    """The column that is 1 while a sensor says that it is out of its range, and else 0."""
    return sensor + _OUT_OF_RANGE


@dataclass(frozen=True)
class Schema:
    """Column roles. A reading's time is a usage count, or Unix seconds on the wall clock."""

    time_column: str
    clock: Literal["usage", "wall"]
    unit: str  # the unit of age and RUL, which is "hours" on the wall clock
    sensors: tuple[str, ...]  # includes the threshold's column
    conditions: tuple[str, ...] = ()
    asset_column: str | None = None
    failed_column: str | None = None
    running: Comparison | None = None
    threshold: Comparison | None = None
    timezone: str = "UTC"  # for timestamps that carry no zone
    # Format 2 added the fields below. They let later files be read as the training files were.
    censored_column: str | None = None
    facts: tuple[str, ...] = ()  # the conditions that come from an asset list
    words: tuple[tuple[str, tuple[str, ...]], ...] = ()  # a fact's words, coded by their index
    units: Pairs = ()  # each column's unit, where its cells named one
    tag_pattern: str | None = None
    event_columns: Pairs = ()  # a role in the maintenance log, and its column
    event_words: Pairs = ()  # the log's word, and the event that it means
    part: str | None = None
    other_limits: tuple[Comparison, ...] = ()  # Crossing any of these is a failure too.
    watched: tuple[str, ...] = ()  # columns for rules and findings, which no model reads
    waveforms: tuple[Waveform, ...] = ()  # the fields whose bursts are turned into columns

    @property
    def columns(self) -> tuple[str, ...]:
        """The order of a reading's values: sensors, conditions, running column, watched columns."""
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
    def ranged(self) -> dict[str, str]:
        """The sensor of each `range_column`."""
        pairs = ((range_column(name), name) for name in self.columns)
        return {column: name for column, name in pairs if column in self.watched}

    @property
    def zoned(self) -> list[Waveform]:
        """The waveforms whose velocity is held against zones."""
        return [one for one in self.waveforms if one.zones and one.zone_column in self.columns]

    @property
    def ticks_per_unit(self) -> float:
        """How far a reading's time moves in one unit of age."""
        return SECONDS_PER_HOUR if self.clock == "wall" else 1.0
