"""One asset's record, loaded to be changed."""

import math

import numpy as np

from wearline.domain.lives import Life
from wearline.features.preparation import Preparation
from wearline.features.whole_life import Course, follow
from wearline.monitor.ordering.duplicates import strip_known_rows
from wearline.monitor.record.archive import Part, Stored
from wearline.monitor.record.buffer import RecordBuffer
from wearline.monitor.record.facts import Facts
from wearline.monitor.record.held import carried_over
from wearline.monitor.record.rows import Columns, Rows, in_order, logged_estimates

_MOST_PARTS = 32  # past this, they are written again as one, since each costs time to read
_RECENT_ROWS = 256  # the usual spacing is measured on this many


class Record:
    """Its columns are the bundle's, then any others that earlier bundles used."""

    def __init__(
        self, prep: Preparation, buffer: RecordBuffer, stored: Stored, new: list[Part]
    ) -> None:
        self._prep, own, parts = prep, buffer.columns, stored.parts + new
        centers = dict(zip(own.names, own.center.tolist(), strict=True))
        for part in parts:
            if part["columns"] != own.names:
                centers |= {
                    name: center
                    for name, center in zip(part["columns"], part["center"].tolist(), strict=True)
                    if name not in centers
                }
        self.columns = Columns(list(centers), np.array(list(centers.values())))
        self.rows = in_order(self.columns.unpack(parts))
        self.estimates = logged_estimates(parts, buffer.signals)
        self.facts = Facts.from_stored(stored.facts or {}, self.columns)
        self.changed: list[tuple[float, float]] = []  # the spans of time in which rows have changed
        self._new, self._rewrite = list(new), bool(stored.damaged) or len(parts) > _MOST_PARTS

    @property
    def newest(self) -> float:
        return float(self.rows.times[-1]) if self.rows.size else -math.inf

    @property
    def thinned(self) -> tuple[float, float]:
        """The times between which its rows no longer give each step as it was."""
        if self.facts.thinned is None:  # An earlier release did not note it, so assume the worst.
            times, means = self.rows.times, self.rows.times[self.rows.spans["weight"] > 1]
            is_thinned = len(means) and len(times) > self._prep.kept_steps
            span = (
                (times[self._prep.kept_steps], means[-1]) if is_thinned else (math.inf, -math.inf)
            )
            self.facts.thinned = [float(time) for time in span]
        first, last = self.facts.thinned
        return first, last

    def note_thinned(self, first: float, last: float) -> None:
        self.facts.thinned = [min(first, self.thinned[0]), max(last, self.thinned[1])]

    @property
    def is_whole(self) -> bool:
        """Whether it still gives every step of every life."""
        return self.thinned[0] > self.thinned[1] and not self.facts.lives_before

    def rows_of(self, life: Life) -> Rows:
        """In the bundle's columns."""
        rows = self.rows.at(life.rows)
        return Rows(rows.spans, np.ascontiguousarray(rows.values[:, : len(self._prep.center)]))

    @property
    def first_held(self) -> np.ndarray:
        """The values that held before its first row, in its own columns."""
        values = [self.facts.held.get(name, math.nan) for name in self.columns.names]
        return (np.array(values) - self.columns.center).astype(np.float32)

    def held_at(self, life: Life) -> np.ndarray:
        """The values from before the life that still hold at its start, in the record's columns."""
        return carried_over(self._prep, self.rows.values[: life.rows.start], self.first_held)

    def begin_with(self, held: np.ndarray) -> None:
        """Keep what `held_at` gave for a life, when the rows before that life are dropped."""
        values = zip(self.columns.names, (held + self.columns.center).tolist(), strict=True)
        self.facts.held = {name: value for name, value in values if not math.isnan(value)}

    def course(self, life: Life, rows: Rows) -> Course:
        """What the guards make of these rows, which are the life's from its first on."""
        return follow(self._prep, life.origin, self.held_at(life), *rows)

    def spacing(self, before: float = math.inf) -> float:
        """The usual time between readings."""
        times = self.rows.times[: self.rows.times.searchsorted(before, "right")][-_RECENT_ROWS:]
        gaps = np.diff(times)
        gaps = gaps[gaps > self._prep.same_time]
        return float(np.median(gaps)) if len(gaps) else self._prep.step_ticks

    def widened(self, values: np.ndarray) -> np.ndarray:
        """Pad values in the bundle's columns with NaN for the record's other columns."""
        wide = np.full((len(values), len(self.columns.names)), np.nan, np.float32)
        wide[:, : values.shape[1]] = values
        return wide

    def add(self, rows: Rows) -> np.ndarray:
        """Returns which of them were new. Values that the record has are left out."""
        values, new = strip_known_rows(self._prep, self.rows, rows)
        if new.any():
            added = Rows(rows.spans, values).at(new)
            self.rows = in_order(self.rows, added)
            self._new.append(self.columns.pack(added))
            self.changed += [(time, time) for time in np.unique(added.times).tolist()]
        return new

    def replace(self, rows: Rows, first: float = math.inf, last: float = -math.inf) -> None:
        """Replace all the rows. Between `first` and `last`, the readings themselves have changed."""
        self.rows, self._rewrite = rows, True
        self.changed += [(first, last)] if first <= last else []

    def keep_estimates(self, which: np.ndarray) -> None:
        if not which.all():
            self.estimates, self._rewrite = self.estimates[which], True

    def to_write(self) -> tuple[dict[str, object], list[Part], bool]:
        """The arguments of `Archive.write`."""
        parts = [self.columns.pack(self.rows, self.estimates)] if self._rewrite else self._new
        return self.facts.stored(self.columns), parts, self._rewrite
