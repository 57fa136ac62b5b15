"""How an asset's samples become its first baseline, and later join it."""

from dataclasses import replace

import numpy as np

from wearline.detectors.anomaly.baseline import expectations
from wearline.detectors.anomaly.fitting import first_room
from wearline.detectors.anomaly.founding import Stretch, found_memory
from wearline.detectors.anomaly.lessons import Lesson, Lessons
from wearline.detectors.anomaly.scoring import Settings
from wearline.detectors.anomaly.stepping import LEAST_STEPS, WEEKS, is_due
from wearline.detectors.anomaly.track import FIRST_INPUT, RANK, TIME, State, Track

_ANNIVERSARY = 0.96, 1.15  # in years
_MOST_LAG = 1.5  # times the most that a running mean has been from its condition
_LAST_ROWS = 32  # about a month's


def hand_over(lessons: Lessons, state: State, row: int, settings: Settings) -> None:
    """Move the row's samples into its lesson, and fit the baseline if that is due."""
    lesson = replace(lessons.of(state, row), samples=lessons.waiting(state, row))
    if is_due(state, row, settings):
        progress, levels = state.progress[row, 0], state.levels[row]
        # Samples wait so long, since the start of a fault raises no alert and must not be learned.
        wait = np.clip(levels["age"].min() / 4, LEAST_STEPS / 2, max(settings.year / WEEKS, 1.0))
        progress.due = progress.known + wait
        if np.isnan(progress.born):
            progress.born = progress.known - levels["age"].max()
        if lesson.fitted:
            lesson = _grown(lessons, lesson, levels, progress.known, wait, settings.keep_learning)
            if (age := progress.known - progress.born) >= _ANNIVERSARY[0] * settings.year:
                progress.born = np.inf
                if age <= _ANNIVERSARY[1] * settings.year:
                    lesson = _without_trends(lessons, lesson, levels)
        else:
            lesson = _founded(lessons, lesson, levels, settings.day, state.tracks[row, 0])
            progress.gathered = settings.learn if lesson.fitted else 0.0
    lessons.give(state, row, lesson)


def split(samples: np.ndarray, sensors: int) -> list[np.ndarray]:
    """Views of the samples' inputs, values and wobble."""
    return np.split(samples[:, FIRST_INPUT:], [-2 * sensors, -sensors], axis=1)


def quiet(samples: np.ndarray, levels: np.ndarray, now: float, keep_learning: float) -> np.ndarray:
    """[samples, sensors]: whether the baseline was growing then, and nothing has been odd since."""
    times = samples[:, TIME, None]
    return (times > levels["odd_time"]) & (levels["age"] - (now - times) <= keep_learning)


def _founded(
    lessons: Lessons, lesson: Lesson, levels: np.ndarray, day: float, track: Track
) -> Lesson:
    """With no baseline if no sensor had enough values, so that gathering starts again."""
    samples = np.concatenate(lesson.samples)
    inputs, values, _ = split(samples, len(levels))
    first = Stretch(samples[:, TIME].copy(), inputs, values, np.full(len(samples), track.readings))
    with np.errstate(all="ignore"):
        memory = found_memory([first], levels["age"].min(), day).thinned()[0]
    fitted = lessons.fitted(memory) if not np.isnan(memory.values).all() else None
    levels["age"] *= bool(fitted)
    times = np.full(len(memory.ranks) * bool(fitted), -np.inf)
    return replace(lesson, fitted=fitted, times=times, samples=())


def _grown(
    lessons: Lessons, lesson: Lesson, levels: np.ndarray, now: float, wait: float, most_age: float
) -> Lesson:
    samples = np.concatenate(lesson.samples)
    is_ripe = samples[:, TIME] <= now - wait
    lesson, ripe = replace(lesson, samples=(samples[~is_ripe],)), samples[is_ripe]
    taken, ages = quiet(ripe, levels, now, most_age), levels["age"] - wait
    grown = joined(lessons, lesson, ripe, taken, ages)
    is_judged = ~np.isnan(split(ripe, len(levels))[2]).all(axis=1, keepdims=True)
    # Steps at unfamiliar conditions had no score. They may be of a stop, or of a broken condition.
    if is_judged.all() or not _is_spoilt(lesson, grown):
        return grown
    return joined(lessons, lesson, ripe, taken & is_judged, ages)


def _without_trends(lessons: Lessons, lesson: Lesson, levels: np.ndarray) -> Lesson:
    """A season comes back after a year, and wear does not. So undo what a sensor learned of wear."""
    assert lesson.fitted
    memory = lesson.fitted.memory
    first = len(memory.ranks) - memory.joined
    if memory.joined < _LAST_ROWS or first < LEAST_STEPS:
        return lesson
    founded = lessons.fitted(memory.rows(slice(first)))
    inputs, room = memory.inputs.astype(float), first_room(memory)
    off = memory.values - expectations(founded.packed, len(room), inputs)[0][0]
    trend = np.ma.median(np.ma.masked_invalid(off[-_LAST_ROWS:]), axis=0).filled(0.0)
    is_wear = (np.abs(trend) > room) & (off * np.sign(trend) > room / 2) & (room > 0)
    is_wear[:first] = False
    if not is_wear.any():
        return lesson
    levels["age"][is_wear.any(axis=0)] = np.inf  # It grows no more, or it would learn that again.
    values, wobble = (np.where(is_wear, np.nan, one) for one in (memory.values, memory.wobble))
    return replace(lesson, fitted=lessons.fitted(replace(memory, values=values, wobble=wobble)))


def _is_spoilt(old: Lesson, new: Lesson) -> bool:
    """Whether the new baseline expects something else of the steps that the old one knew."""
    assert old.fitted
    assert new.fitted
    inputs, room = old.fitted.memory.inputs.astype(float), old.fitted.baseline.room
    before, after = (
        expectations(one.packed, len(room), inputs)[0][0] for one in (old.fitted, new.fitted)
    )
    return bool((np.abs(after - before).max(axis=0) > room / 2)[room > 0].any())


def joined(
    lessons: Lessons,
    lesson: Lesson,
    samples: np.ndarray,
    taken: np.ndarray,
    ages: np.ndarray,
    lifted: np.ndarray | bool = False,
) -> Lesson:
    """With the values that are `taken` in its memory. Their sensors' baselines then have these ages.

    The sensors that are `lifted` get as much room as the memory then asks for.
    """
    assert lesson.fitted
    memory, (inputs, values, wobble) = lesson.fitted.memory, split(samples, len(ages))
    taken = taken & ~np.isnan(values) & (memory.counts_up == 0)
    if not (rows := taken.any(axis=1)).any():
        return lesson
    more = {"values": np.where(taken, values, np.nan), "wobble": np.where(taken, wobble, np.nan)}
    # One great change of the conditions must not decide how every sensor lags.
    most = _MOST_LAG * np.abs(memory.inputs).max(axis=0).astype(float)
    most[(most == 0) | (np.arange(len(most)) < memory.conditions)] = np.inf
    more |= {"inputs": np.clip(inputs, -most, most), "ranks": samples[:, RANK]}
    memory = memory.with_rows(**{key: np.clip(one[rows], -1e30, 1e30) for key, one in more.items()})
    ages = np.where(taken.any(axis=0), np.maximum(ages, memory.ages), memory.ages)
    memory, kept = replace(memory, ages=ages, ceiling=np.where(lifted, 0, memory.ceiling)).thinned()
    times = np.r_[lesson.times, samples[rows, TIME]][kept]
    return replace(lesson, fitted=lessons.fitted(memory), times=times)
