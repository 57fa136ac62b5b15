"""What goes into a monitor: readings and maintenance events."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np


class Readings(NamedTuple):
    """A batch in arrival order. An asset may appear many times."""

    assets: list[str]
    times: np.ndarray  # [n] float64. On a usage clock, NaN means the asset's newest count.
    values: np.ndarray  # [n, columns] float64 in the order of `Schema.columns`; NaN is missing


class Result(IntEnum):
    """What became of a message or reading. The lower-case names are metric labels."""

    ACCEPTED = 0
    DUPLICATE = 1
    LATE = 2
    INVALID = 3
    IGNORED = 4
    OVER_LIMIT = 5
    HELD = 6  # It waits until its asset is revised, or later readings confirm its time.


@dataclass(frozen=True)
class Event:
    asset: str
    kind: str  # One of `events.KINDS`.
    id: str | None = None
    at: float | None = None  # When it happened, on the same clock as the asset's readings.
    age: float | None = None  # The age of the part that it fits, in the bundle's unit.
    of: str | None = None  # The id of the event that is withdrawn, or of the alert that is closed.
    rule: str | None = None  # The name of the alert that is acknowledged or shelved.
    seconds: float | None = None  # How long the alert is shelved.
    by: str | None = None
    note: str | None = None
    given_id: str | None = None  # The agent's own id, so that any event can be withdrawn.
    component: str | None = None  # The one that it concerns alone.
    sensors: Sequence[str] = ()  # Those that a `normal` is about.
    since: float | None = None  # The `from` of a `normal`.
    outcome: str | None = None  # One of `events.OUTCOMES`.
    is_now: bool = False  # Its `at` was "now", so it happens as it arrives.
