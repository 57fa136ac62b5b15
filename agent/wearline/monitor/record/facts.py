"""All of a record but its readings: the events, and what is known of the asset's clock."""

from dataclasses import dataclass, field, fields
from typing import Any

from wearline.domain.lives import Fact, Start
from wearline.monitor.record.rows import Columns, Rows

# Times here are on the record's own axis: the time that was sent, plus the shift then in force.


@dataclass
class Meter:
    """A count that has since been reset."""

    shift: float
    end: float


@dataclass
class Suspect:
    """Readings whose times are probably wrong. They are kept apart, in case they prove right."""

    rows: Rows
    # Where they would belong if the clock had jumped and come back. None for a leap of over a life.
    hole: tuple[float, float] | None = None


@dataclass
class Streak:
    """Readings in a row whose times were behind or impossible, and may be a clock that restarted."""

    rows: Rows  # under the times that were sent
    since: float  # when the first arrived
    newest: float  # the asset's; once that moves, the streak is over
    recorded: bool  # whether they went into the record as history


@dataclass
class Facts:
    events: list[Fact] = field(default_factory=list)  # in the order in which they came
    start: Start = field(default_factory=Start)  # of the oldest life that the record still holds
    lives_before: int = 0  # that one
    old_keys: list[str] = field(default_factory=list)  # of the last events before it
    scores: dict[str, dict[str, Any]] = field(default_factory=dict)  # of each failure, by its time
    shift: float = 0.0  # now in force
    meters: list[Meter] = field(default_factory=list)
    suspects: list[Suspect] = field(default_factory=list)
    streak: Streak | None = None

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
