"""The lives in an asset's record: which they are, what is logged of them, and how they score."""

import numpy as np

from wearline.domain.lives import Fact, Life, cut
from wearline.features.preparation import Preparation
from wearline.formats.bundle import Bundle
from wearline.formats.saved import LifeLog, LifeOutcome, TrackRecord
from wearline.monitor.record.facts import Facts
from wearline.monitor.record.merging import merged
from wearline.monitor.record.record import Record
from wearline.monitor.record.rows import Rows

SCORED_SHARES = np.arange(1, 10) / 10  # A failed life is scored at these, as in `evaluate`.
_MOST_LOGGED = 2048  # A life has this many rows in `history export`; training needs only 400 steps.


def standing(events: list[Fact]) -> list[Fact]:
    """The events that were not withdrawn, in time order. A withdrawal may itself be withdrawn."""
    withdrawals = [event for event in events if event.kind == "withdrawn"]
    void = {event.of for event in withdrawals}
    gone = {event.of for event in withdrawals if event.key not in void}
    left = [event for event in events if event.kind != "withdrawn" and event.key not in gone]

    def place(event: Fact) -> tuple[object, ...]:
        """Dated events may arrive in any order, so ties go by kind. The others stay as they came."""
        by_kind = (event.does.order, event.kind) if event.dated else ()
        return event.time, not event.dated, by_kind

    return sorted(left, key=place)


def of_record(bundle: Bundle, times: np.ndarray, facts: Facts, events: list[Fact]) -> list[Life]:
    """The lives that have readings, and the present one. `events` are in force, and in order."""
    # No part outlasts the horizon, so an event that implies such an age is from another clock.
    oldest = bundle.horizon * bundle.step * bundle.schema.ticks_per_unit
    *ended, present = cut(bundle.schema, times, events, facts.start, oldest)
    kept = enumerate([*(life for life in ended if life.size), present], facts.lives_before + 1)
    return [life._replace(number=number) for number, life in kept]


def logged(
    bundle: Bundle, prep: Preparation, life: Life, record: Record
) -> tuple[LifeOutcome, LifeLog]:
    """The outcome of a life that has readings, and its log: the running readings, by age."""
    rows = record.rows.at(life.rows)
    true_from = _true_from(record, life, rows)
    rows = merged(prep, life.origin, record.held_at(life), rows, _MOST_LOGGED)[0]
    course, width = record.course(life, rows), len(prep.center)
    unseen = 0.0 if course.idle[-1] or not life.ending else life.end - rows.times[-1]
    age = max(course.age[-1] + unseen / prep.step_ticks, 0.0) * bundle.step
    values = rows.values[:, :width] + prep.center
    conditions = slice(len(prep.logs), len(prep.logs) + len(prep.condition_scales))
    values[:, conditions] = course.conditions * prep.condition_scales + prep.center[conditions]
    running = np.flatnonzero(~course.idle)
    # The times stay in order, though two means of one step may change places by their ages.
    times = np.where(rows.spans["first"] < true_from, np.nan, rows.times)[running]
    running = running[np.argsort(course.age[running], kind="stable")]
    ages, end = course.age[running] * bundle.step, life.end if life.ending else rows.times[-1]
    log = LifeLog(list(bundle.schema.columns), ages, values[running], times)
    return LifeOutcome(float(age), life.failed, life.origin, float(end)), log


def _true_from(record: Record, life: Life, rows: Rows) -> float:
    """The time from which a life's rows are sure to have their true times.

    Format 1 kept only running readings, by age. Their migration put all the idle time before the
    first of them, where no other life has any. An idle reading must be from after those.
    """
    if not rows.spans["idle"][0] > 0:
        return -np.inf
    return float(rows.spans["first"][record.course(life, rows).idle].min(initial=np.inf))


def were_made(estimates: np.ndarray, times: np.ndarray, ages: np.ndarray) -> bool:
    """Whether estimates were logged all through a life whose rows have these times and ages."""
    slack = SCORED_SHARES[0] * ages[-1]
    if not len(estimates):
        return False
    # Until a late event cut the readings into lives, they had the ages of one long life.
    is_of_it = abs(estimates["age"] - np.interp(estimates["time"], times, ages)) <= slack
    newest = np.r_[ages[0], estimates["age"]][estimates["time"].searchsorted(times, "right")]
    return bool(is_of_it.all() and (ages - newest <= slack).all())


def score(estimates: np.ndarray, end: float) -> TrackRecord:
    """Compare the estimate that stood at each tenth of a life with `end`, its age at failure."""
    estimates = estimates[~np.isnan(estimates["rul"])]
    rows = np.unique(np.searchsorted(estimates["age"], end * SCORED_SHARES, side="right") - 1)
    stood = estimates[rows[rows >= 0]]
    truth = np.maximum(end - stood["age"], 0.0)
    covered = (stood["rul_p05"] <= truth) & (truth <= stood["rul_p95"])
    error = float(np.abs(stood["rul"] - truth).sum())
    return TrackRecord(int(len(estimates) > 0), len(stood), error, int(covered.sum()))
