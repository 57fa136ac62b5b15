"""What a monitor gives back for a batch of readings, and for the revision of one asset."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from wearline.formats.saved import LifeLog, LifeOutcome, TrackRecord
from wearline.monitor.alerts.messages import Alert
from wearline.monitor.estimator import Trace


@dataclass
class Report:
    """What a revision found, for the store, the outputs and the log."""

    asset: str
    alerts: list[Alert] = field(default_factory=list)
    # What became of each reading that waited for the revision.
    results: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int8))
    counted: int = 0  # how many of the last results are also in their own batch's Outcome
    released: int = 0  # readings that were in doubt, and are now used
    discarded: int = 0  # readings that were in doubt, and are now given up
    issues: Counter[str] = field(default_factory=Counter)  # new troubles with the data, by kind
    refusals: list[str] = field(default_factory=list)  # why each refused event was refused
    cause: str | None = None  # why its `dropped_bursts` were given up
    applied: int = 0  # events
    waits: bool = False  # whether the last of them is dated ahead, and has had no effect yet
    unmatched: str | None = None  # the id that the last of them withdraws, if no event has it yet
    moment: float | None = None  # Unix seconds of what caused its alerts, if that was not just now
    was_rerun: bool = False
    retired: bool = False  # whether it has just left the fleet
    ended: dict[int, tuple[LifeOutcome, LifeLog]] = field(default_factory=dict)  # new or changed
    life: int = 0  # the number of the present life
    voids_lives: bool = False  # whether lives from that number on had been reported as ended
    scores: TrackRecord = field(default_factory=TrackRecord)  # to add to the fleet's

    @property
    def uncounted(self) -> np.ndarray:
        return self.results[: len(self.results) - self.counted]


@dataclass
class Outcome:
    results: np.ndarray  # [readings] of Result
    alerts: list[Alert] = field(default_factory=list)
    reports: list[Report] = field(default_factory=list)  # their alerts are also in `alerts`
    gaps: int = 0  # readings that came after steps with none
    redated: int = 0  # readings that got another time, as their wall clock is known to be off
    trace: Trace | None = None

    @property
    def quantiles(self) -> np.ndarray | None:
        """With `trace`: the forecast after each reading, in steps."""
        return self.trace.quantiles if self.trace else None
