"""A fleet's history after reading: its rows, its events, and a record for each life."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from wearline.config.assets import Facts
from wearline.domain.schema import Schema
from wearline.domain.waveform import Waveform
from wearline.monitor.record.rows import by_name
from wearline_trainer.history.roles import unit_of
from wearline_trainer.history.units import Units


class Logged(NamedTuple):
    time: float
    kind: str
    age: float = 0.0
    id: str = ""
    day_end: float = 0.0  # If only the day is known, `time` is its start and this is its end.
    part: str = (
        ""  # It is set only if the event concerns one of several parts, and so ends no life.
    )


@dataclass
class Sheet:
    assets: np.ndarray  # [n] str
    times: np.ndarray
    values: pd.DataFrame  # These are the numeric columns.
    failed: np.ndarray | None  # [n] 1, 0 or NaN
    clock: Literal["usage", "wall"]
    asset_column: str | None
    time_column: str
    failed_column: str | None
    censored_column: str | None = None
    event_column: str | None = None
    tags: np.ndarray | None = None  # [n] A long table has these until `widened` makes them columns.
    # A column of events gives these.
    logged: list[tuple[str, Logged]] = field(default_factory=list)
    facts: Facts = field(default_factory=dict)  # Conditions that are words give these.
    unread: list[str] = field(default_factory=list)  # These columns have no role and no numbers.
    units: Units = field(default_factory=Units)
    named_by_tags: bool = False
    waveforms: tuple[Waveform, ...] = ()  # Their bursts have become some of the columns.

    def unit(self, given: str | None = None) -> str:
        """The unit of its ages. A count is in the `given` unit, or else in the one that its name shows."""
        return "hours" if self.clock == "wall" else given or unit_of(self.time_column)

    @property
    def outcome_column(self) -> str | None:
        return self.failed_column or self.censored_column or self.event_column


@dataclass(frozen=True)
class Record:
    """One life, as raw readings in time order. Times may repeat."""

    asset: str
    times: np.ndarray  # [n] float64: the usage count, or Unix seconds
    values: np.ndarray  # [n, columns] float64 in the order of `Schema.columns`; NaN is missing
    origin: float  # The time at which its age was 0.
    end: float  # The time of its failure, or at which it was last known to work.
    failed: bool
    life: int = 1
    dated: bool = False  # Whether an event gave the origin.
    services: tuple[float, ...] = ()  # The times at which it was serviced.
    part_events: tuple[Logged, ...] = ()  # What happened to single parts, in any life of the asset.
    # If its stops were taken out of its times: some of those times, and the true date of each.
    calendar: tuple[np.ndarray, np.ndarray] | None = None

    @property
    def dates(self) -> np.ndarray:
        """The true time of each reading."""
        if self.calendar is None:
            return self.times
        return moved(self.times, *self.calendar)


def moved(times: Any, old: np.ndarray, new: np.ndarray) -> Any:
    """The times on another clock, given some times on both. Beyond those, the clocks run alike."""
    return np.interp(times, old, new) + (times - np.clip(times, old[0], old[-1]))


@dataclass(frozen=True)
class History:
    schema: Schema
    records: list[Record]  # The assets are in the order of the files.
    # These tell the user what was chosen or assumed.
    notes: list[str] = field(default_factory=list)
    find_conditions: bool = False  # No condition was named, so some sensors may be conditions.
    from_log: bool = False  # From work orders alone, a record has only its start and its end.
    assumption: str = ""  # This note says which lives are only assumed to have failed.

    def under(self, schema: Schema) -> "History":
        """The same records with another schema's columns."""
        if schema.columns == self.schema.columns:
            return replace(self, schema=schema)
        records = [
            replace(record, values=by_name(record.values, self.schema.columns, schema.columns))
            for record in self.records
        ]
        return replace(self, schema=schema, records=records)
