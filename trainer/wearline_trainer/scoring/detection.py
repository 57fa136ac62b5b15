"""Scoring a detector against labels or known failures: faults caught, and false alerts."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from wearline.errors import InputError
from wearline.formats.bundle import Bundle
from wearline.formats.summary_words import rate_words
from wearline_trainer.fit.anomaly import as_understood
from wearline_trainer.fit.anomaly.leaving_out import SHARE_BEFORE, around, margins, part_faults
from wearline_trainer.history import read, roles
from wearline_trainer.history.layout import Table
from wearline_trainer.history.read import ReadOptions, Source, read_lives, read_readings
from wearline_trainer.history.records import History
from wearline_trainer.scoring.evaluation import evaluate_unseen
from wearline_trainer.scoring.false_alerts import alert_rate, episodes, watched_time
from wearline_trainer.scoring.predictions import Trace, predict_records
from wearline_trainer.scoring.training_overlap import seen_until
from wearline_trainer.scoring.verdict import Verdict
from wearline_trainer.scoring.wording import count, percent

_LABELS = ("(is)?anomal(y|ous)", "label", "(is)?faulty?")
LAST_SHARE = 0.1  # An alert catches a failure if it stands in this last share of the life.
# A good detector catches the first share, and alarms under the second.
_LAG_STEPS = 10
_MOSTLY, _TOO_OFTEN = 0.7, 0.15

Labels = list[np.ndarray] | None  # for each record, whether each reading is of a fault


class Fault(NamedTuple):
    """The ages of a labelled fault, of the weeks before a part failed, or of a failed life's end."""

    start: float
    end: float
    alert: float  # the start of the first alert that stood during it; NaN for none


class Watched(NamedTuple):
    """One life, with a value for each reading."""

    name: str
    ages: np.ndarray
    score: np.ndarray
    alarm: np.ndarray
    faulty: np.ndarray
    healthy: np.ndarray  # The second half of a life that failed is not taken as healthy.
    counted: np.ndarray  # whether it has a score and is new to the bundle
    faults: list[Fault]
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


def detect(bundle: Bundle, history: History, labels: Labels = None, **policy: Any) -> Detection:
    """Score the alerts. With a threshold, failures and a `policy`, score the remaining life too."""
    seen = seen_until(bundle, history)
    unseen = [record.times > until for record, until in zip(history.records, seen, strict=True)]
    if in_sample := not any(rows.any() for rows in unseen):
        unseen = [~rows for rows in unseen]
    traces = predict_records(bundle, history.records, rules=())
    lives = [
        _watch(bundle, trace, labels[number] if labels else None, unseen[number])
        for number, trace in enumerate(traces)
    ]
    if not any(life.counted.any() for life in lives):
        raise InputError("no reading got a score: the lives end while they are still learning")
    scores = {"model": bundle.model, "unit": bundle.schema.unit, "in_sample": in_sample}
    scores |= _scores(bundle, lives, labels is not None)
    if policy and bundle.schema.threshold and labels is None and scores["faults"]:
        scores["remaining_life"] = evaluate_unseen(bundle, history, None, **policy).scores
    return Detection(bundle, lives, scores, _judge(scores))


def _runs(flags: np.ndarray) -> np.ndarray:
    """[runs, 2]: the first row of each, and the one after its last."""
    return np.flatnonzero(np.diff(flags.astype(int), prepend=0, append=0)).reshape(-1, 2)


def _ages(trace: Trace) -> np.ndarray:
    return np.maximum.accumulate(np.nan_to_num(trace.estimates.age))


def _alert_rows(trace: Trace) -> np.ndarray:
    """[alerts, 2]: the first reading at which each stands, and the one after its last."""
    ages = _ages(trace)
    rows = ages.searchsorted(np.reshape(episodes(trace.alerts), (-1, 2)))
    first = np.minimum(rows[:, 0], len(ages) - 1)
    return np.c_[first, np.maximum(rows[:, 1], first + 1)]


def standing(trace: Trace) -> np.ndarray:
    """Whether any `anomaly` alert stands at each reading."""
    stands = np.zeros(len(trace.estimates.age), bool)
    for first, stop in _alert_rows(trace):
        stands[first:stop] = True
    return stands


def _watch(bundle: Bundle, trace: Trace, labels: np.ndarray | None, unseen: np.ndarray) -> Watched:
    record, ages = trace.record, _ages(trace)
    score, alarm = trace.estimates.diagnosis["anomaly"], standing(trace)
    # An alert lags its fault by a few steps, and one that comes a little late is still its own.
    lag = _LAG_STEPS * max(bundle.step, float(np.median(np.diff(ages, prepend=ages[0]))))
    if labels is not None:
        faulty, healthy = labels, ~labels
        spans = [(ages[a], ages[b - 1]) for a, b in _runs(labels) if unseen[b - 1]]
    else:
        end = ages[-1] + (record.end - record.times[-1]) / bundle.schema.ticks_per_unit
        start = min(end - LAST_SHARE * (end - ages[0]), ages[-1])
        faulty = record.failed & (ages >= start)
        healthy = (ages <= ages[0] + SHARE_BEFORE * (end - ages[0])) | (not record.failed)
        spans = [(start, end)] if record.failed and unseen[-1] else []
        times, before = record.times, margins(record, bundle.schema)[0]
        healthy &= ~around(record, bundle.schema, part_faults(record))
        for time in part_faults(record):
            first, stop = times.searchsorted([time - before, time], "right")
            if first < stop and time <= record.end and unseen[stop - 1]:
                faulty[first:stop] = True
                spans.append((ages[first], ages[stop - 1]))
    rows = _alert_rows(trace)
    raised, ended = ages[rows[:, 0]], ages[rows[:, 1] - 1]
    is_false, faults = unseen[rows[:, 0]] & healthy[rows[:, 0]], []
    for start, end in spans:
        during = (raised <= end + lag) & (ended >= start)
        is_false &= ~during
        faults.append(Fault(start, end, raised[during][0] if during.any() else np.nan))
    name = record.asset if record.life == 1 else f"{record.asset}, life {record.life}"
    fired = [one for one in trace.alerts if (one["rule"], one["state"]) == ("anomaly", "firing")]
    counted, messages = unseen & ~np.isnan(score), [one["message"] for one in fired]
    # Stops and warming up have no score, but are part of the month for which a rate is promised.
    is_watched = unseen & healthy & np.logical_or.accumulate(~np.isnan(score))
    false_alerts, time = int(is_false.sum()), watched_time(bundle, record, is_watched)
    return Watched(
        name, ages, score, alarm, faulty, healthy, counted, faults, false_alerts, time, messages
    )


def _share(part: float, whole: float) -> float | None:
    return float(part / whole) if whole else None


def _scores(bundle: Bundle, lives: list[Watched], labelled: bool) -> dict[str, Any]:
    faults = np.array([fault for life in lives for fault in life.faults]).reshape(-1, 3)
    start, end, alert = faults[~np.isnan(faults[:, 2])].T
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
