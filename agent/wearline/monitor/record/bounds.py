"""Keeping a record within its size: old readings are merged, and the oldest lives forgotten."""

import numpy as np

from wearline.domain.lives import Life
from wearline.features.preparation import Preparation
from wearline.monitor.record.held import newest_values
from wearline.monitor.record.merging import merged
from wearline.monitor.record.record import Record
from wearline.monitor.record.rows import Rows, joined

# A gateway's disk can spare half a MiB for each asset. The fewest rows still hold a life of 400
# steps in several regimes, and the most can be run again in milliseconds.
_BYTES, _FEWEST_ROWS, _MOST_ROWS = 2**19, 4096, 16_384
_MOST_LIVES = 64  # Every revision cuts all the lives again, so their number is limited.
_RECENT_STEPS = 256  # A detector's running means are worked out again from these.
_MOST_ESTIMATES = 2048  # for the chart of a score


def most_rows(columns: int) -> int:
    return min(max(_BYTES // (8 + 4 * columns), _FEWEST_ROWS), _MOST_ROWS)


def shrink(prep: Preparation, record: Record, lives: list[Life], scores: list[str]) -> None:
    """Cut a full record to about two thirds of its limit, so that it is not soon full again.

    The newest quarter is not merged. Lives before the last two are dropped first, because they do
    not affect the estimate. `scores` are those that the fleet's detectors give.
    """
    most = most_rows(len(prep.center))
    if record.rows.size <= most and len(lives) <= _MOST_LIVES:
        return
    record.note_thinned(np.inf, -np.inf)  # It must be judged before any merging.
    untouched, room = max(record.rows.size - most // 4, 0), most * 3 // 8
    untouched = int(record.rows.times.searchsorted(record.rows.times[untouched]))
    # A stuck counter gives all rows one time.
    untouched = untouched or record.rows.size - most // 4
    parts, oldest = list[Rows](), lives[-1]
    exact = record.rows.times[newest_values(record.rows, most // 32)].tolist()
    for back, life in enumerate(reversed(lives[-_MOST_LIVES // 2 :])):
        old = record.rows.at(
            slice(life.rows.start, max(min(life.rows.stop, untouched), life.rows.start))
        )
        size, recent = max(room, most // 16) if back < 2 else old.size, bool(scores) * (back == 0)
        held = record.held_at(life)
        part, thinned = merged(prep, life.origin, held, old, size, recent * _RECENT_STEPS, exact)
        if back >= 2 and part.size > room:
            break
        record.note_thinned(*thinned)
        room, oldest = room - part.size, life
        parts.insert(0, part)
    if oldest is not lives[0]:
        record.begin_with(record.held_at(oldest))
    record.replace(joined([*parts, record.rows.at(slice(max(untouched, oldest.rows.start), None))]))
    if oldest is not lives[0]:
        _forget_before(record, oldest)
    while scores and len(record.estimates) > _MOST_ESTIMATES:
        record.keep_estimates(_peaks(np.max([record.estimates[name] for name in scores], axis=0)))


def _peaks(scores: np.ndarray) -> np.ndarray:
    """Which to keep: the newest half, and the higher of each pair before that."""
    kept, pairs = np.ones(len(scores), bool), len(scores) // 4
    lower = np.nan_to_num(scores[: 2 * pairs]).reshape(-1, 2).argmin(axis=1)
    kept[2 * np.arange(pairs) + lower] = False
    return kept


def _forget_before(record: Record, life: Life) -> None:
    facts, until = record.facts, life.start.time
    until = np.nextafter(until, np.inf)  # This includes an `installed` that opened the life.
    old = [event for event in facts.events if event.kind != "withdrawn" and event.time <= until]
    keys = [event.key for event in old if event.key]
    old += [event for event in facts.events if event.kind == "withdrawn" and event.of in keys]
    facts.events = [event for event in facts.events if not any(event is one for one in old)]
    facts.remember_keys(event.key for event in old)
    facts.start, facts.lives_before = life.start, life.number - 1
    facts.scores = {time: one for time, one in facts.scores.items() if float(time) > until}
    facts.meters = [meter for meter in facts.meters if meter.end >= life.start.time]
    record.keep_estimates(record.estimates["time"] > life.start.time)
