"""What a repair, or a user's word that the machine runs as it should, does to an asset's baseline."""

from dataclasses import replace

import numpy as np

from wearline.detectors.anomaly.baseline import expectations, unpack
from wearline.detectors.anomaly.growing import joined, quiet, split
from wearline.detectors.anomaly.lessons import Fitted, Lesson, Lessons
from wearline.detectors.anomaly.memory import MOST_ROWS
from wearline.detectors.anomaly.scoring import FIRST_VALUES, Settings, weigh
from wearline.detectors.anomaly.track import JOINT, SUDDEN, TIME, Level, State
from wearline.detectors.base import Notice

SETTLING_VALUES = 24  # The mean of so many has a fifth of one value's noise.
_MOST_NOTICES = 16  # An older one can no longer be taken back, once the record is thinned.
_SUSPECT = 0.7  # A sensor with this score had begun to go wrong.
_ROOMS = 3.0  # A new part's level may be this many rooms off, or half its sensor's healthy range.
_JUMP_CHANGES = 5.0  # mean changes; a young mean of them is still too low
_NEW_PART = 1 / 12  # of a year: a new part's baseline grows from this age
_ACCEPTED_ROWS = MOST_ROWS // 4


def allow_level(
    levels: np.ndarray, which: np.ndarray, reach: np.ndarray, sides: np.ndarray, values: int
) -> None:
    """Let these sensors settle at a level within their reach, or any that is harmless."""
    low, high = (levels["home"] + way * np.where(sides == -way, np.inf, reach) for way in (-1, 1))
    changes = {"low": np.minimum(low, levels["level"]), "high": np.maximum(high, levels["level"])}
    changes |= {"estimate": levels["level"], "count": 0.0, "wanted": values}
    for name, values in changes.items():
        levels[name] = np.where(which, values, levels[name])


def heed(
    lessons: Lessons, state: State, row: int, settings: Settings, notice: Notice, which: np.ndarray
) -> None:
    """`which` are the sensors that the notice is about."""
    progress, levels = state.progress[row, 0], state.levels[row]
    lesson = replace(lessons.of(state, row), samples=lessons.waiting(state, row))
    notices = (*lesson.notices, (notice, levels.copy()))
    if older := notices[:-_MOST_NOTICES]:
        lesson = replace(lesson, forgotten=older[-1][0].time)
    lesson = replace(lesson, notices=notices[-_MOST_NOTICES:])
    if not lesson.fitted:
        if notice.kind == "renewed":
            lesson = _begun_again(state, row, lesson, which)
    elif notice.kind == "renewed":
        _renew(state.watches[row], levels, lesson.fitted, settings, which)
    elif notice.kind == "normal from":
        progress.accepting = min(_ACCEPTED_ROWS / max(notice.steps, 1.0), 1.0)
    else:
        lesson, progress.accepting = _accept(lessons, state, row, settings, lesson, which), 0.0
    progress.known = max(progress.known, notice.time)
    if notice.kind != "normal from":
        progress.since = notice.time
    lessons.give(state, row, lesson)
    if lesson.fitted:
        base = unpack(lesson.fitted.packed, len(levels), lesson.fitted.memory.conditions)
        weigh(base, settings, state.watches[row], levels)


def _begun_again(state: State, row: int, lesson: Lesson, which: np.ndarray) -> Lesson:
    """What was gathered of the old part says nothing of the new one."""
    samples = np.concatenate(lesson.samples)
    split(samples, len(which))[1][:, which] = np.nan
    if which.all():
        state.progress[row, 0].gathered, state.levels[row] = 0.0, Level.default
    return replace(lesson, samples=() if which.all() else (samples,))


def _renew(
    watches: np.ndarray, levels: np.ndarray, fitted: Fitted, settings: Settings, which: np.ndarray
) -> None:
    """A new part may have a level of its own, but not on the side where the old one was off."""
    # A failure and its repair are two events, and the second must not forget what the first found.
    is_bounded = np.isfinite(levels["low"]) | np.isfinite(levels["high"])
    is_untried = is_bounded & (levels["count"] < np.minimum(levels["wanted"], 2 * FIRST_VALUES))
    base, which = fitted.baseline, which & (fitted.baseline.room > 0) & ~is_untried
    reach = np.maximum(np.maximum(_ROOMS * base.room, base.span / 2), fitted.memory.reach)
    allow_level(levels, which, reach, settings.sides, SETTLING_VALUES)
    off = _offsets(watches) * (which & (watches["score"] >= _SUSPECT))
    levels["high"][off > 0], levels["low"][off < 0] = (
        levels["level"][side] for side in (off > 0, off < 0)
    )
    well = which & (off == 0)
    watches["deviation"][well] = watches["anchor"][well] = 0.0
    levels["age"][well] = np.minimum(levels["age"][well], _NEW_PART * settings.year)


def _offsets(watches: np.ndarray) -> np.ndarray:
    """How far each sensor is off, in the view that scores it."""
    is_joint, is_sudden = watches["view"] == JOINT, watches["view"] == SUDDEN
    return watches["deviation"] - watches["implied"] * is_joint - watches["anchor"] * is_sudden


def _accept(
    lessons: Lessons, state: State, row: int, settings: Settings, lesson: Lesson, which: np.ndarray
) -> Lesson:
    """A sensor that is off now gets a new level. The stretch's other values join the memory."""
    assert lesson.fitted
    watches, levels, base = state.watches[row], state.levels[row], lesson.fitted.baseline
    now, samples = lesson.notices[-1][0].time, np.concatenate(lesson.samples)
    start = max((one.time for one, _ in lesson.notices if one.kind == "normal from"), default=now)
    inputs, values, wobble = split(samples, len(which))
    # At unfamiliar conditions no level can be told from the conditions' effect.
    moves = which & (watches["excess"] >= _SUSPECT) & (state.tracks[row, 0].strange == 0)
    moves &= (watches["doubt"] < base.room) | (watches["excess"] > 1)
    shift = np.where(moves, _offsets(watches), 0.0)
    is_noisy = which & (watches["change"] >= _SUSPECT * np.maximum(base.jump, levels["jump"]))
    levels["jump"][is_noisy] = _JUMP_CHANGES * watches["noise"][is_noisy]
    is_told = (samples[:, TIME, None] > start) & which & ~is_noisy
    values -= shift * is_told
    residuals = values - expectations(lesson.fitted.packed, len(which), inputs.copy())[0][0]
    # Values from before the change would make the room as wide as the change.
    is_told &= ~(moves & ~(np.abs(residuals - np.nan_to_num(wobble)) <= base.room))
    taken = is_told | quiet(samples, levels, now, settings.keep_learning) & ~moves
    levels["level"] += shift
    for name in ("estimate", "home"):
        levels[name][moves] = levels["level"][moves]
    for name, value in (("low", -np.inf), ("high", np.inf), ("count", FIRST_VALUES)):
        levels[name][moves] = value
    levels["wanted"][moves], levels["odd"][which] = SETTLING_VALUES, False
    for name in ("deviation", "residual"):
        watches[name] -= shift
    watches["expected"] += shift
    watches["anchor"][which] = watches["deviation"][which]
    watches["leaps"][which], watches["change"][which] = 0, 0.0
    track = state.tracks[row, 0]
    track.strange, track.lost, track.lost_run = 0, False, 0
    ages = lesson.fitted.memory.ages
    return joined(lessons, replace(lesson, samples=()), samples, taken, ages, lifted=which)
