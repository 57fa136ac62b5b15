"""Which lives a bundle was trained on, known by their asset and their time.

Many fleets count their assets from 1, and on a usage clock their times too. So the bundle also
keeps a few values of one sensor from each life, which tell such a namesake from the asset itself.
"""

import zlib
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from wearline.formats.bundle import Bundle, SeenLives
from wearline_trainer.history.records import History, Record

_MOST_LIVES = 200_000  # At 40 bytes each, they fill half of what a bundle may hold.
_MOST_NAMED_ASSETS = 200
_SAMPLES = 600  # The fleet keeps this many values, but each life from 2 to 8.
_ROUNDING = 0.02  # Another export may round values, by this share of a standard deviation.
_SURE_SAMPLES = 3  # Fewer values than this may agree by chance.
_CHANCE_MATCHES = 0.1  # This share of the lives of two different fleets may match by chance.
_SHORT_CHANCE_MATCHES = 0.5  # This share may, if each match rests on fewer than _SURE_SAMPLES.


class Match(NamedTuple):
    """A record, and a training life with the same id at the same time."""

    record: int
    until: float
    compared: int  # kept values at whose times the record has a reading
    agrees: bool
    same_failure: bool


def training_record(history: History) -> dict[str, Any]:
    """What the bundle's summary keeps of the history."""
    records = history.records[:_MOST_LIVES]
    column, spread = _most_varied(history)
    each = int(np.clip(_SAMPLES // len(records), 2, 8))
    samples = np.array([_samples(record, column, each) for record in records])
    seen = SeenLives(
        column=None if column is None else history.schema.columns[column],
        tolerance=_ROUNDING * spread,
        assets=np.array([_key(record.asset) for record in records], np.uint32),
        spans=np.array([(record.times[0], record.end) for record in records]),
        failed=np.array([record.failed for record in records]),
        times=samples[:, 0].copy(),
        values=samples[:, 1].astype(np.float32),
    )
    rows = [(asset, size) for asset, size in _rows_by_asset(records).items() if len(asset) <= 32]
    return {"assets": dict(rows[:_MOST_NAMED_ASSETS]), "seen": seen.to_stored()}


def seen_until(bundle: Bundle, history: History) -> np.ndarray:
    """For each record, the time up to which training saw it: −inf for never, inf for all of it."""
    until = np.full(len(history.records), -np.inf)
    if not bundle.seen_lives:
        return -until if _looks_like_training(bundle, history) else until
    matches = _matches(bundle, bundle.seen_lives, history)
    compared = [match for match in matches if match.compared]
    agreeing = np.mean([match.agrees for match in compared]) if compared else 0.0
    sure = any(match.agrees and match.compared >= _SURE_SAMPLES for match in compared)
    same_fleet = agreeing > (_CHANCE_MATCHES if sure else _SHORT_CHANCE_MATCHES)
    wall = bundle.schema.clock == "wall"
    # An export of daily means has other values, but its failures have the same dates.
    failures = [match.same_failure for match in matches if history.records[match.record].failed]
    same_failures = wall and sum(failures) > len(failures) / 2
    for match in matches:
        if match.compared:
            same = match.agrees and (same_fleet or match.compared >= _SURE_SAMPLES)
        else:
            same = same_fleet or (wall and not compared)
        if same or same_failures:
            until[match.record] = max(until[match.record], match.until)
    return np.where(until >= [record.times[-1] for record in history.records], np.inf, until)


def _matches(bundle: Bundle, seen: SeenLives, history: History) -> list[Match]:
    columns, found = history.schema.columns, []
    column = columns.index(seen.column) if seen.column in columns else None
    step = bundle.step * bundle.schema.ticks_per_unit
    lives: dict[int, list[int]] = {}
    for life, key in enumerate(seen.assets.tolist()):
        lives.setdefault(key, []).append(life)
    for number, record in enumerate(history.records):
        for life in lives.get(_key(record.asset), ()):
            first, end = seen.spans[life]
            if record.times[0] > end or record.times[-1] < first:
                continue
            times, values = _readings(record, column)
            _, own, kept = np.intersect1d(times, seen.times[life], return_indices=True)
            expected = seen.values[life][kept]
            close = np.isclose(values[own], expected, rtol=1e-6, atol=seen.tolerance)
            agrees = len(close) > 0 and close.mean() >= 0.75
            same_failure = record.failed and seen.failed[life] and abs(record.end - end) <= step
            until = np.inf if same_failure else end
            found.append(Match(number, until, len(close), bool(agrees), bool(same_failure)))
    return found


def _key(asset: str) -> int:
    """A checksum of the id. It drops the file's name, which an id has only among several files."""
    return zlib.crc32(asset.rpartition("/")[2].encode(errors="replace"))


def _most_varied(history: History) -> tuple[int | None, float]:
    """The column with the most distinct values, and its standard deviation."""
    values = np.concatenate([record.values for record in history.records])
    known = [one[np.abs(one) < 1e30] for one in values[:: 1 + len(values) // 20_000].T]
    distinct = [len(np.unique(one)) for one in known]
    if max(distinct, default=0) < 2:
        return None, 0.0
    column = known[place := int(np.argmax(distinct))]
    return place, float(np.clip(column, *np.quantile(column, [0.01, 0.99])).std())


def _readings(record: Record, column: int | None) -> tuple[np.ndarray, np.ndarray]:
    if column is None:
        return np.empty(0), np.empty(0)
    known = np.abs(record.values[:, column]) < 1e30
    times, first = np.unique(record.times[known], return_index=True)
    return times, record.values[known, column][first]


def _samples(record: Record, column: int | None, count: int) -> np.ndarray:
    """[2, count] times and values, from the first reading to the last."""
    readings = np.array(_readings(record, column))
    if not readings.size:
        return np.full((2, count), np.nan)
    return readings[:, np.linspace(0, readings.shape[1] - 1, count).round().astype(int)]


def _rows_by_asset(records: list[Record]) -> Counter[str]:
    rows: Counter[str] = Counter()
    for record in records:
        rows[record.asset] += len(record.times)
    return rows


def _looks_like_training(bundle: Bundle, history: History) -> bool:
    """Guess for a bundle of format 1, which kept only each asset's number of rows.

    On a wall clock it also knows a slice: no asset has more rows than it had, and no value lies
    outside the training range, as some would among as many new readings.
    """
    trained, rows = bundle.rows_by_asset, _rows_by_asset(history.records)
    shared = [asset for asset in rows if asset in trained]
    if sum(rows[asset] == trained[asset] for asset in shared) > _CHANCE_MATCHES * len(shared):
        return True
    if bundle.schema.clock != "wall" or len(shared) < len(rows):
        return False
    values = np.concatenate([record.values for record in history.under(bundle.schema).records])
    low, high = bundle.preparation["raw_range"]
    inside = not ((values < low) | (values > high)).any()
    return inside and all(rows[asset] <= trained[asset] for asset in shared)
