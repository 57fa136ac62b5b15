"""What an asset has learned, as plain data that outlasts a restart, a rerun and a change of config.

Its columns go by name, so a sensor can be added or removed with no loss to the others.
"""

import math
import zlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from wearline.detectors.anomaly.growing import split
from wearline.detectors.anomaly.lessons import Lesson, Lessons
from wearline.detectors.anomaly.memory import Memory
from wearline.detectors.anomaly.track import TIME, Level, Progress, State
from wearline.detectors.base import Learned, Notice
from wearline.formats.bundle import Bundle


def remember(lessons: Lessons, state: State, row: int, bundle: Bundle) -> Learned:
    lesson = lessons.of(state, row)
    own = None if lesson.fitted is lessons.trained else lesson.fitted
    progress = state.progress[row].copy()
    progress["lesson"] = progress["waiting"] = 0
    return {
        **_basis(lessons, bundle),
        "sensors": list(bundle.schema.sensors),
        "memory": own and own.memory.to_stored(),
        "times": lesson.times if own else None,
        "samples": np.concatenate(lessons.waiting(state, row)),
        "notices": [[list(notice), levels] for notice, levels in lesson.notices],
        "forgotten": lesson.forgotten,
        "progress": progress,
        "levels": state.levels[row].copy(),
    }


def _basis(lessons: Lessons, bundle: Bundle) -> dict[str, Any]:
    """What was learned holds only while all of these stay the same."""
    trained = lessons.trained and zlib.crc32(lessons.trained.memory.values.tobytes())
    return {"conditions": list(bundle.schema.conditions), "step": bundle.step, "trained": trained}


def recall(lessons: Lessons, state: State, row: int, bundle: Bundle, learned: Learned) -> bool:
    """False, with nothing changed, if it does not suit the bundle."""
    sensors, old = bundle.schema.sensors, learned["sensors"]
    places = np.array([old.index(name) if name in old else -1 for name in sensors])
    if any(learned[key] != one for key, one in _basis(lessons, bundle).items()) or max(places) < 0:
        return False

    def levels_of(saved: np.ndarray) -> np.ndarray:
        return np.r_[Level.restored(saved), Level.rows(1)][places]

    samples = learned["samples"]
    by_sensor = (
        np.where(places >= 0, one[:, places], np.nan) for one in split(samples, len(old))[1:]
    )
    samples = np.hstack([samples[:, : -2 * len(old)], *by_sensor])
    fitted, times = lessons.trained, lessons.first.times
    if learned["memory"]:
        memory = Memory.from_stored(learned["memory"]).of_sensors(places)
        fitted, times = lessons.fitted(memory), learned["times"]
    notices = tuple(
        (Notice(time, kind, tuple(names), steps), levels_of(levels))
        for (time, kind, names, steps), levels in learned["notices"]
    )
    state.progress[row], state.levels[row] = (
        Progress.restored(learned["progress"]),
        levels_of(learned["levels"]),
    )
    lessons.give(state, row, Lesson(fitted, times, (samples,), notices, learned["forgotten"]))
    return True


def rewind(
    lessons: Lessons, state: State, row: int, notices: Sequence[Notice], final: float
) -> list[Notice]:
    """Take back all that was learned since the first of these that is new, or the first that is gone.

    Returns those that must then be heeded.
    """
    lesson, progress = lessons.of(state, row), state.progress[row, 0]
    final = max(final, lesson.forgotten)
    wanted = [one for one in notices if one.time > final]
    heeded = [one[:3] for one, _ in lesson.notices if one.time > final]
    older = len(lesson.notices) - len(heeded)
    pairs = enumerate(zip(wanted, heeded, strict=False))
    same = next((k for k, (new, old) in pairs if new[:3] != old), min(len(wanted), len(heeded)))
    if same == len(wanted) == len(heeded):
        return []
    time = min(one[same][0] for one in (wanted, heeded) if same < len(one))
    levels, then = state.levels[row], progress.known
    if same < len(heeded):
        levels[:], then = lesson.notices[older + same][1], heeded[same][0]
    levels["age"] = np.maximum(levels["age"] - max(then - time, 0.0), 0.0)
    samples = np.concatenate(lessons.waiting(state, row))
    lesson = replace(
        lesson, samples=(samples[samples[:, TIME] <= time],), notices=lesson.notices[: older + same]
    )
    # A row that the record cannot give again stays, unless only a `normal` let it in.
    kept = lesson.times <= max(time, progress.thinned_until)
    starts, ends = (
        [one[0] for one in heeded[same:] if one[1] == kind] for kind in ("normal from", "normal")
    )
    for start, end in zip(reversed(starts), reversed(ends), strict=False):
        kept &= (lesson.times <= start) | (lesson.times > end)
    if lesson.fitted and not kept.all():
        fitted = lessons.fitted(lesson.fitted.memory.rows(kept))
        lesson = replace(lesson, fitted=fitted, times=lesson.times[kept])
    levels["odd_time"], levels["odd"] = np.minimum(levels["odd_time"], time), False
    progress.known, progress.due = min(progress.known, time), min(progress.due, time)
    progress.since = max((one.time for one, _ in lesson.notices), default=-math.inf)
    lessons.give(state, row, lesson)
    return wanted[same:]
