"""What goes into a monitor: readings and maintenance events."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Literal, NamedTuple

import numpy as np


class Readings(NamedTuple):
    """A batch in arrival order. An asset may appear many times."""

    assets: list[str]
    times: np.ndarray  # [n] float64; NaN on a usage clock means "at the asset's newest count"
    values: np.ndarray  # [n, columns] float64 in the order of `Schema.columns`; NaN is missing


class Result(IntEnum):
    """What became of a message or reading. The lower-case names are metric labels."""

    ACCEPTED = 0
    DUPLICATE = 1
    LATE = 2
    INVALID = 3
    IGNORED = 4
    OVER_LIMIT = 5
    HELD = 6  # until its asset is revised, or later readings show its time right


EventKind = Literal[
    "replaced", "failed", "installed", "retired", "serviced", "withdrawn", "acknowledged", "shelved"
]
MARKS = ("acknowledged", "shelved")  # the events that bear on an alert, and not on the life


@dataclass(frozen=True)
class Event:
    asset: str
    kind: EventKind
    id: str | None = None
    at: float | None = None  # on the asset's clock, like a reading's time
    age: float | None = None  # of an `installed` asset, in the bundle's unit
    of: str | None = None  # the id of the event that a `withdrawn` takes back
    rule: str | None = None  # of the alert that is acknowledged or shelved
    seconds: float | None = None  # for which it is shelved
    by: str | None = None
    note: str | None = None
    given_id: str | None = None  # by the agent, so that one with no id or date can be withdrawn
