"""Scoring a detector against labels or known failures: faults caught, and false alerts."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from wearline.errors import InputError
from wearline.formats.bundle import Bundle
from wearline.formats.summary_words import rate_words
from wearline_trainer.fit.anomaly import as_understood
from wearline_trainer.fit.anomaly.leaving_out import around, fault_times
from wearline_trainer.history import read, roles
from wearline_trainer.history.layout import Table
from wearline_trainer.history.log import component_named
from wearline_trainer.history.read import ReadOptions, Source, read_lives, read_readings
from wearline_trainer.history.records import History, Record
from wearline_trainer.scoring.catches import (
    HEALTHY_SHARE,
    Episode,
    Fault,
    Window,
    about,
    part_faults,
    warned,
)
from wearline_trainer.scoring.evaluation import evaluate_unseen
from wearline_trainer.scoring.false_alerts import alert_rate, score_alerts, watched_time
from wearline_trainer.scoring.predictions import Trace, predict_records
from wearline_trainer.scoring.training_overlap import seen_until
from wearline_trainer.scoring.verdict import Verdict
from wearline_trainer.scoring.wording import count, percent

_LABELS = ("(is)?anomal(y|ous)", "label", "(is)?faulty?")
_LAG_STEPS = 10
# A good detector catches the first share, and alarms under the second.
_MOSTLY, _TOO_OFTEN = 0.7, 0.15

Labels = list[np.ndarray] | None  # for each record, whether each reading is of a fault


class Outcome(NamedTuple):
    """The ages of a labelled fault, or of the window before a logged one, and what came of it."""

    start: float
    end: float
    alert: float  # the start of the alert that caught it; NaN for none
    is_old_alarm: bool


class Watched(NamedTuple):
    """One life, with a value for each reading."""

    name: str
    ages: np.ndarray
    score: np.ndarray
    alarm: np.ndarray
    faulty: np.ndarray
    healthy: np.ndarray  # The second half of a life that failed is not taken as healthy.
    counted: np.ndarray  # whether it has a score and is new to the bundle
    faults: list[Outcome]
    false_alerts: int
    healthy_time: float  # in which a false alert would have been counted
    messages: list[str]


@dataclass(frozen=True)
class Detection:
    bundle: Bundle
    lives: list[Watched]
    scores: dict[str, Any]
    verdict: Verdict


def _judge(scores: dict[str, Any]) -> Verdict:
    kind = "labelled fault" if scores["against"] == "labels" else "failure"
    false_alerts, noisy = scores["false_alerts"], (scores["healthy_in_alert"] or 0) > _TOO_OFTEN
    reason = f"It raised {count(false_alerts['count'], 'false alert', 'false alerts')}"
    reason += f": expect {rate_words(false_alerts)}." if false_alerts["time"] else "."
    if old := scores["old_alarms"]:
        reason += f" At {count(old, kind, kind + 's')} an alarm stood from long before, which is no catch."
    if scores["in_sample"]:
        reason += " Training saw these readings, so new ones may do worse."
    headline = f"It caught {scores['caught']} of {count(scores['faults'], kind, kind + 's')}."
    if noisy:
        share = percent(scores["healthy_in_alert"])
        reason = f"{headline} {reason}" if scores["faults"] else reason
        return Verdict("no_better", f"An alert stood for {share} of the healthy time.", reason)
    if not scores["faults"]:
        return Verdict("", f"There is no {kind} here, so only false alerts can be counted.", reason)
    good = scores["caught"] >= _MOSTLY * scores["faults"]
    return Verdict(
        "worth_using" if good else "" if scores["caught"] else "no_better", headline, reason
    )


def read_labelled(
    source: Source, bundle: Bundle, options: ReadOptions, column: str | None
) -> tuple[History, Labels]:
    """Read a history with its labels. With no column of labels, the failures stand in for them."""
    schema = bundle.schema
    sheet, name = read.read_sheets(source, options, schema, [])
    if column:
        column = Table(name, sheet.values).require(column, "--labels (it must be numeric)")
    elif column is None and not options.logs:
        column = roles.first_named(
            _LABELS, (one for one in sheet.values if one not in schema.columns)
        )
    if not column:
        return as_understood(read_lives(source, schema, options)), None
    if column in schema.columns:
        raise InputError(f"--labels {column}: the bundle reads this column; train without it")
    history = read_readings(source, replace(schema, sensors=(column, *schema.sensors)), options)
    history.notes.append(f"A reading counts as faulty where {column!r} is not 0.")
    labels = [np.nan_to_num(record.values[:, 0]) != 0 for record in history.records]
    return history.under(schema), labels


def detect(
    bundle: Bundle,
    history: History,
    labels: Labels = None,
    warning_window: str | float | None = None,
    seen: np.ndarray | None = None,
    **policy: Any,
) -> Detection:
    """Score the alerts. With a threshold, failures and a `policy`, score the remaining life too.

    Only the readings after `seen` count, which is by default where training stopped.
    """
    seen = seen_until(bundle, history) if seen is None else seen
    window = Window.of(warning_window, bundle.schema)
    unseen = [record.times > until for record, until in zip(history.records, seen, strict=True)]
    if in_sample := not any(rows.any() for rows in unseen):
        unseen = [~rows for rows in unseen]
    traces = predict_records(bundle, history.records, rules=())
    lives = [
        _watch(bundle, trace, labels[number] if labels else None, unseen[number], window)
        for number, trace in enumerate(traces)
    ]
    if not any(life.counted.any() for life in lives):
        raise InputError("no reading got a score: the lives end while they are still learning")
    scores = {"model": bundle.model, "unit": bundle.schema.unit, "in_sample": in_sample}
    if labels is None:
        length = window.length / bundle.schema.ticks_per_unit
        scores["warning_window"] = length if length < np.inf else None
    scores |= _scores(bundle, lives, labels is not None)
    if policy and bundle.schema.threshold and labels is None and scores["faults"]:
        scores["remaining_life"] = evaluate_unseen(bundle, history, None, **policy).scores
    return Detection(bundle, lives, scores, _judge(scores))


def _runs(flags: np.ndarray) -> np.ndarray:
    """[runs, 2]: the first row of each, and the one after its last."""
    return np.flatnonzero(np.diff(flags.astype(int), prepend=0, append=0)).reshape(-1, 2)


def _ages(trace: Trace) -> np.ndarray:
    return np.maximum.accumulate(np.nan_to_num(trace.estimates.age))


def _alerts(trace: Trace) -> list[tuple[Episode, slice]]:
    """Each alert on the readings' own clock, and the readings at which it stands."""
    ages, times, found = _ages(trace), trace.record.times, []
    for alert in score_alerts(trace.alerts):
        first, stop = ages.searchsorted(alert[:2]).tolist()
        first = min(first, len(ages) - 1)
        resolved = times[stop] if stop < len(times) else np.inf
        found.append(
            (Episode(times[first], resolved, alert.changes), slice(first, max(stop, first + 1)))
        )
    return found


def standing(trace: Trace) -> np.ndarray:
    """Whether any `anomaly` alert stands at each reading."""
    stands = np.zeros(len(trace.estimates.age), bool)
    for _, rows in _alerts(trace):
        stands[rows] = True
    return stands


def _labelled(bundle: Bundle, times: np.ndarray, labels: np.ndarray) -> list[tuple[Fault, int]]:
    """Each fault, and its first row. An alert may be a few steps from the label and still its own."""
    step = bundle.step * bundle.schema.ticks_per_unit
    lag = _LAG_STEPS * max(step, float(np.median(np.diff(times, prepend=times[0]))))
    return [
        (Fault(times[stop - 1], times[first] - lag, times[stop - 1] + lag), first)
        for first, stop in _runs(labels)
    ]


def _logged(record: Record, window: Window) -> list[tuple[Fault, int]]:
    """Each fault of this life, and the first row that is shown as near it."""
    times = record.times
    faults = part_faults(record.part_events, times[0], window)
    faults = [one for one in faults if times[0] < one.time <= record.end]
    faults += [window.before(record.end, times[0])] * record.failed
    return [(one, min(int(times.searchsorted(one.opens)), len(times) - 1)) for one in faults]


def _watch(
    bundle: Bundle, trace: Trace, labels: np.ndarray | None, unseen: np.ndarray, window: Window
) -> Watched:
    record, ages, times = trace.record, _ages(trace), trace.record.times
    score, alarm, alerts = trace.estimates.diagnosis["anomaly"], standing(trace), _alerts(trace)
    if labels is not None:
        faulty, healthy, found = labels, ~labels, _labelled(bundle, times, labels)
    else:
        faulty, found = np.zeros(len(times), bool), _logged(record, window)
        for fault, first in found:
            faulty[first : times.searchsorted(fault.time, "right")] = True
        half = times[0] + HEALTHY_SHARE * (record.end - times[0])
        healthy = ~faulty & ((times <= half) | (not record.failed))
        healthy &= ~around(record, bundle.schema, fault_times(record))
    faults, components = [], list(trace.estimates.components)
    components *= any(component_named(one.part, components) for one in record.part_events)
    for fault, first in found:
        last = max(int(times.searchsorted(fault.time, "right")) - 1, 0)
        if unseen[last]:
            by, is_old_alarm = warned(fault, about(fault, [one for one, _ in alerts], components))
            end = ages[last] + (fault.time - times[last]) / bundle.schema.ticks_per_unit
            raised = ages[times.searchsorted(by.fired)] if by else np.nan
            faults.append(Outcome(ages[first], end, raised, is_old_alarm))
    false_alerts = sum(
        bool(unseen[rows.start] and healthy[rows.start])
        and not any(fault.opens <= alert.fired < fault.closes for fault, _ in found)
        for alert, rows in alerts
    )
    name = record.asset if record.life == 1 else f"{record.asset}, life {record.life}"
    messages = [one["message"] for alert, _ in alerts for one in alert.changes]
    # Stops and warming up have no score, but are part of the month for which a rate is promised.
    is_watched = unseen & healthy & np.logical_or.accumulate(~np.isnan(score))
    counted, time = unseen & ~np.isnan(score), watched_time(bundle, record, is_watched)
    return Watched(
        name, ages, score, alarm, faulty, healthy, counted, faults, false_alerts, time, messages
    )


def _share(part: float, whole: float) -> float | None:
    return float(part / whole) if whole else None


def _scores(bundle: Bundle, lives: list[Watched], labelled: bool) -> dict[str, Any]:
    faults = np.array([fault for life in lives for fault in life.faults]).reshape(-1, 4)
    start, end, alert, _ = faults[~np.isnan(faults[:, 2])].T
    score, alarm, faulty, healthy = (
        np.concatenate([getattr(life, name)[life.counted] for life in lives])
        for name in ("score", "alarm", "faulty", "healthy")
    )
    hits, wrong = (((score > 1) & kind).sum() for kind in (faulty, healthy))
    missed, false_alerts = faulty.sum() - hits, sum(life.false_alerts for life in lives)
    return {
        "against": "labels" if labelled else "failures",
        "lives": len(lives),
        "readings": len(score),
        "faults": len(faults),
        "caught": len(alert),
        "old_alarms": int(faults[:, 3].sum()),
        "lead_time": float(np.median(np.maximum(end - alert, 0.0))) if len(alert) else None,
        "delay": float(np.median(np.maximum(alert - start, 0))) if len(alert) * labelled else None,
        "false_alerts": alert_rate(
            false_alerts, sum(life.healthy_time for life in lives), bundle.schema
        ),
        "healthy_in_alert": _share((alarm & healthy).sum(), healthy.sum()),
        "false_alarm_rate": _share(wrong, healthy.sum()),
        "missed_alarm_rate": _share(missed, faulty.sum()) if labelled else None,
        "f1": _share(hits, hits + (wrong + missed) / 2) if labelled and faulty.any() else None,
    }
