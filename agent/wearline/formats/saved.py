"""What the store's rows hold. A field with a default can be added with no migration."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass
class SavedAsset:
    """An asset's checkpoint. Its arrays of state are saved with the names of their fields."""

    bundle: str  # its id
    clock: str
    unit: str
    step: float
    columns: list[str]
    center: np.ndarray  # [columns] taken off the values of the window
    window_times: np.ndarray  # oldest first
    window_values: np.ndarray
    rule_names: list[str]
    state: np.ndarray
    rules: np.ndarray
    # These are the settled state. The head is rebuilt from them and the window.
    cursor: np.ndarray
    sensors: np.ndarray
    conditions: np.ndarray
    model: dict[str, np.ndarray] | None  # None if it must be run again from the record
    extras: dict[str, Any] = field(default_factory=dict)
    pending: list[dict[str, Any]] | None = None  # readings that wait for its revision
    absent: dict[str, Any] | None = (
        None  # its AbsentAsset, if it has just appeared and awaits a revision
    )
    # The state of its bearing findings and plain rules: each array with the names of its entries.
    detecting: dict[str, Any] = field(default_factory=dict)
    learned: dict[str, Any] = field(default_factory=dict)  # by detector; `model` lacks those parts

    @property
    def life(self) -> int:
        return int(self.state["life"][0])

    @property
    def progress(self) -> tuple[float, float]:
        """For ordering two checkpoints of one asset: the later one has the greater progress."""
        return self.life, int(self.state["accepted"][0])


@dataclass
class AbsentAsset:
    """An asset that was retired, or that only events have named."""

    last_life: int  # 0 if it has never sent a reading
    events: list[dict[str, Any]] = field(default_factory=list)  # they wait for its first reading

    @property
    def progress(self) -> tuple[float, float]:
        return self.last_life, np.inf


def read_asset(content: dict[str, Any]) -> SavedAsset | AbsentAsset:
    return AbsentAsset(**content) if "last_life" in content else SavedAsset(**content)


@dataclass
class LifeOutcome:
    age: float  # in the bundle's unit
    failed: bool
    origin: float  # the reading's time at age 0
    end: float = math.nan  # when it ended, or its newest reading; earlier releases did not keep it


@dataclass
class LifeLog:
    """An ended life's readings for `history export`, in the bundle's unit and the sensors' own."""

    columns: list[str]
    ages: np.ndarray
    values: np.ndarray
    times: np.ndarray | None = None  # NaN where one is lost; earlier releases kept none


@dataclass
class TrackRecord:
    """How a fleet's estimates have fared against the failures that were reported."""

    failures: int = 0
    estimates: int = 0
    total_error: float = 0.0
    covered: int = 0  # estimates whose 90 % range held the truth

    def add(self, other: "TrackRecord", sign: int = 1) -> None:
        for name, value in vars(other).items():
            setattr(self, name, getattr(self, name) + sign * value)
