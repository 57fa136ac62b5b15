"""The readings of a record, in time order. Old ones may have been merged into means."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from wearline.features.whole_life import Span
from wearline.formats.fields import restore

_ALWAYS_LOGGED = ("time", "age", "rul", "rul_p05", "rul_p95", "health")


class Rows(NamedTuple):
    spans: np.ndarray  # [n] of Span
    values: np.ndarray  # [n, columns] float32, less the record's center; NaN is missing

    @classmethod
    def single(cls, times: Any, values: np.ndarray) -> "Rows":
        """Rows that each hold one reading."""
        spans = Span.rows(len(values))
        spans["time"] = spans["first"] = spans["last"] = times
        return cls(spans, np.ascontiguousarray(values, np.float32))

    @property
    def times(self) -> np.ndarray:
        return self.spans["time"]

    @property
    def size(self) -> int:
        return len(self.spans)

    @property
    def plain(self) -> np.ndarray:
        """Which rows are one reading, just as it came."""
        spans = self.spans
        return (spans["count"] == 1) & (spans["first"] == spans["last"]) & np.isnan(spans["idle"])

    def at(self, which: Any) -> "Rows":
        if isinstance(which, slice):
            return Rows(self.spans[which], self.values[which])
        which = np.flatnonzero(which) if which.dtype == bool else which
        return Rows(self.spans.take(which), self.values.take(which, axis=0))

    def between(self, first: float, last: float) -> "Rows":
        times = self.times
        return self.at(slice(times.searchsorted(first), times.searchsorted(last, "right")))

    def moved(self, by: float) -> "Rows":
        spans = self.spans.copy()
        for name in ("time", "first", "last"):
            spans[name] += by
        return Rows(spans, self.values)


def joined(parts: Sequence[Rows]) -> Rows:
    # As bytes, since numpy would compare the fields of each part anew.
    spans = np.concatenate([part.spans.view(np.uint8) for part in parts]).view(Span.dtype)
    return Rows(spans, np.concatenate([part.values for part in parts]))


def in_order(*parts: Rows) -> Rows:
    """Rows of one time keep the order in which they came."""
    rows = joined(parts)
    return rows.at(np.argsort(rows.times, kind="stable"))


def by_name(values: np.ndarray, names: Sequence[str], wanted: Sequence[str]) -> np.ndarray:
    """The `wanted` columns of a table, with NaN for those that it lacks."""
    found = np.full((len(values), len(wanted)), np.nan)
    for column, name in enumerate(wanted):
        if name in names:
            found[:, column] = values[:, names.index(name)]
    return found


class Columns(NamedTuple):
    """What the values of rows stand for. A stored part carries its own, so any bundle can read it."""

    names: list[str]
    center: np.ndarray

    def pack(self, rows: Rows, estimates: np.ndarray | None = None) -> dict[str, Any]:
        when = {"times": rows.times.copy()} if rows.plain.all() else {"spans": rows.spans}
        part = {"columns": self.names, "center": self.center, **when, "values": rows.values}
        return part if estimates is None else part | {"estimates": estimates}

    def unpack(self, parts: Sequence[dict[str, Any]]) -> Rows:
        """The rows of all the parts, in these columns and in the order of the parts."""
        empty = np.empty((0, len(self.names)), np.float32)
        times = [part["times"] if "times" in part else part["spans"]["time"] for part in parts]
        rows = Rows.single(
            np.concatenate([np.empty(0), *times]),
            np.concatenate([empty, *map(self._values, parts)]),
        )
        for part, end in zip(parts, np.cumsum(list(map(len, times))), strict=True):
            if "spans" in part:
                rows.spans[end - len(part["spans"]) : end] = Span.restored(part["spans"])
        return rows

    def _values(self, part: dict[str, Any]) -> np.ndarray:
        if part["columns"] == self.names and part["center"].tobytes() == self.center.tobytes():
            return part["values"]
        values = by_name(part["values"] + part["center"], part["columns"], self.names)
        return (values - self.center).astype(np.float32)


def estimate_type(signals: Iterable[str]) -> np.dtype:
    """The type of a row in the log of estimates, for a fleet that logs these signals."""
    return np.dtype([(name, float) for name in dict.fromkeys((*_ALWAYS_LOGGED, *signals))])


def logged_estimates(parts: Sequence[dict[str, Any]], signals: Iterable[str]) -> np.ndarray:
    """In time order, with these signals and all that any part has; NaN where a part lacks one."""
    found = [part["estimates"] for part in parts if "estimates" in part]
    dtype = estimate_type([*signals, *(name for one in found for name in one.dtype.names)])
    pieces = [
        one if one.dtype == dtype else restore(np.full(len(one), np.nan, dtype), one, "estimates")
        for one in (np.empty(0, dtype), *found)
    ]
    estimates = np.concatenate([one.view(np.uint8) for one in pieces]).view(dtype)
    return estimates.take(np.argsort(estimates["time"], kind="stable"))
