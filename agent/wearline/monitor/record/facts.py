"""All of a record but its readings: the events, and what is known of the asset's clock."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from typing import Any

from wearline.domain.lives import Fact, Start
from wearline.monitor.record.rows import Columns, Rows

_OLD_KEYS = 256  # This is far more events than a maintenance system ever sends again.

# A time in the record is the time that was sent, plus the shift that was then in force.


@dataclass
class Meter:
    """A usage meter that has been reset: its shift, and the record's time at which it ended."""

    shift: float
    end: float


@dataclass
class Suspect:
    """Readings whose times are probably wrong. They are kept apart, in case they prove right."""

    rows: Rows
    # The pause in which they belong if the clock jumped and came back; None after a very long leap.
    hole: tuple[float, float] | None = None


@dataclass
class Streak:
    """Readings in a row whose times were behind or impossible, and may be a clock that restarted."""

    rows: Rows  # These have the times that were sent, with no shift.
    since: float  # When the first reading arrived.
    newest: float  # The time of the asset's newest reading. A newer one ends the streak.
    recorded: bool  # Whether the readings went into the record as history.


@dataclass
class Facts:
    events: list[Fact] = field(default_factory=list)  # They are in the order of arrival.
    start: Start = field(default_factory=Start)  # How the record's oldest life began.
    lives_before: int = 0  # The number of earlier lives, which the record has dropped.
    old_keys: list[str] = field(default_factory=list)  # Dropped events are known again by these.
    scores: dict[str, dict[str, Any]] = field(default_factory=dict)  # Each failure's, by its time.
    shift: float = 0.0  # This is added to each time that the device sends.
    meters: list[Meter] = field(default_factory=list)
    suspects: list[Suspect] = field(default_factory=list)
    streak: Streak | None = None
    thinned: list[float] | None = None  # See `Record.thinned`.
    final: float = -math.inf  # Events up to this time may have been lost with a damaged row.
    held: dict[str, float] = field(default_factory=dict)  # What the oldest life began with.
    damaged: float = -math.inf  # Readings up to this time may have been.
    # What each detector has learned, once the record could not teach it again.
    learned: dict[str, dict[str, Any]] = field(default_factory=dict)

    def remember_keys(self, dropped: Iterable[str | None]) -> None:
        keys = dict.fromkeys([*self.old_keys, *filter(None, dropped)])
        self.old_keys = list(keys)[-_OLD_KEYS:]

    def stored(self, columns: Columns) -> dict[str, Any]:
        def plain(value: Any) -> Any:
            if isinstance(value, Rows):
                return columns.pack(value)
            if isinstance(value, list):
                return list(map(plain, value))
            if isinstance(value, Fact | Start | Meter | Suspect | Streak):
                return {name: plain(one) for name, one in vars(value).items()}
            return value

        return {one.name: plain(getattr(self, one.name)) for one in fields(self)}

    @classmethod
    def from_stored(cls, stored: dict[str, Any], columns: Columns) -> "Facts":
        def with_rows(one: dict[str, Any]) -> dict[str, Any]:
            return one | {"rows": columns.unpack([one["rows"]])}

        facts = cls(**stored)
        facts.events = [Fact(**one) for one in stored.get("events", ())]
        facts.start = Start(**stored.get("start", {}))
        facts.meters = [Meter(**one) for one in stored.get("meters", ())]
        facts.suspects = [Suspect(**with_rows(one)) for one in stored.get("suspects", ())]
        facts.streak = Streak(**with_rows(stored["streak"])) if stored.get("streak") else None
        return facts
