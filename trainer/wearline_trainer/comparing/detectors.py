"""Two anomaly bundles on the readings that neither saw: false alerts, faults, and what each would miss.

Fewer alerts alone prove nothing, since a bundle that never alarms has none. So the same faults are
added under both.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import binomtest

from wearline.errors import InputError
from wearline.formats.bundle import Bundle
from wearline.monitor.settings import MonitorSettings
from wearline.text.figures import percentage
from wearline_trainer.backtesting import detectable
from wearline_trainer.backtesting.detectable import Findings
from wearline_trainer.backtesting.following import follow
from wearline_trainer.backtesting.trials import choose_trials
from wearline_trainer.comparing.advice import Advice
from wearline_trainer.comparing.differences import CONFIDENCE
from wearline_trainer.comparing.pairing import CUT_DIFFERENTLY
from wearline_trainer.history.records import History
from wearline_trainer.scoring.detection import Detection, Labels, detect
from wearline_trainer.scoring.training_overlap import seen_until
from wearline_trainer.scoring.wording import Table, count, number, percent
from wearline_trainer.work import Context

_MORE_ALARM = 0.1  # A change in the share of healthy time in alarm matters from this size.
_KEENER = 1.3  # Each size varies with the time of its trial, so less decides nothing.


class Side(NamedTuple):
    found: Detection
    added: Findings

    @property
    def caught(self) -> np.ndarray:
        return np.array(
            [one.alert == one.alert for life in self.found.lives for one in life.faults], bool
        )

    @property
    def figures(self) -> dict[str, Any]:
        scores = self.found.scores
        return {
            "false_alerts": scores["false_alerts"]["count"],
            "healthy_in_alert": scores["healthy_in_alert"],
            "caught": scores["caught"],
        }


def run_both(
    bundles: list[Bundle],
    read: list[tuple[History, Labels]],
    since: float,
    window: str | None,
    context: Context,
) -> list[Side]:
    """An empty list if no reading is new to both."""
    histories = [history for history, _ in read]
    old, new = ([(one.asset, len(one.times), one.end) for one in own.records] for own in histories)
    if old != new:
        raise InputError(CUT_DIFFERENTLY)
    seen = np.fmax(np.fmax(*map(seen_until, bundles, histories)), since)
    if all(one.times[-1] <= until for one, until in zip(histories[0].records, seen, strict=True)):
        return []
    settings = [MonitorSettings(bundle, rules=()) for bundle in bundles]
    streams = list(map(detectable.streams_of, histories))
    runs = [follow(*own, context.quiet(), "") for own in zip(settings, streams, strict=True)]
    # A trial needs a stretch that is quiet under both, or the two would be tried at different times.
    both = [
        replace(
            max(a, b, key=lambda one: one.first_judged),
            stream=a.stream,
            of_wear=a.of_wear + b.of_wear,
        )
        for a, b in zip(*runs, strict=True)
    ]
    trials = choose_trials(
        bundles[0], both, min(map(detectable.trial_count, bundles)), seen.tolist()
    )
    return [
        Side(
            detect(own.bundle, history, labels, window, seen),
            detectable.smallest_changes(own, rows, trials, own.bundle.schema.sensors, context),
        )
        for own, (history, labels), rows in zip(settings, read, streams, strict=True)
    ]


def advise(sides: list[Side]) -> Advice:
    if not sides:
        reason = "No reading here is new to both. Give a history that neither was trained on."
        return Advice("not_validated", "They cannot be compared on this history.", reason)
    old, new = sides
    gains, losses = (
        _better(new, old, "{0}, against {1}"),
        _better(old, new, "{1}, against {0}", True),
    )
    readings = count(min(one.found.scores["readings"] for one in sides), "reading", "readings")
    basis = f"On {readings} that neither saw, the new one"
    if gains and losses:
        reason = f"{basis} {' and '.join(gains)}, but {' and '.join(losses)}."
        return Advice(
            "mixed", "Better in part, and worse in part: choose by what matters more.", reason
        )
    if losses:
        return Advice("keep_old", "Keep the old bundle.", f"{basis} {' and '.join(losses)}.")
    if not new.added.trials:
        reason = (
            f"{basis} {' and '.join(gains) or 'alerts much as the old one'}, but no stretch was "
        )
        reason += "quiet under both for long enough to try what each would miss. `backtest` tries each alone."
        return Advice("unproven", "It is not known whether the new one misses more.", reason)
    if gains:
        reason = f"{basis} {' and '.join(gains)}, with no clear drawback."
        return Advice("roll_out", "Roll the new bundle out.", reason)
    reason = f"{basis} finds changes of about the same size, and its alerts differ no more than by chance."
    return Advice(
        "no_difference", "No real difference: there is no need to roll the new one out.", reason
    )


def _better(one: Side, other: Side, against: str, is_loss: bool = False) -> list[str]:
    """The ways in which `one` beats `other` beyond chance, worded for the new bundle."""
    own, theirs, found = one.figures, other.figures, []
    if _is_rarer(own["false_alerts"], theirs["false_alerts"]) and (
        own["healthy_in_alert"] or 0
    ) <= (theirs["healthy_in_alert"] or 0):
        counts = against.format(own["false_alerts"], theirs["false_alerts"])
        found.append(f"raised {'more' if is_loss else 'fewer'} false alerts ({counts})")
    shares = [figures["healthy_in_alert"] or 0.0 for figures in (own, theirs)]
    if shares[0] < shares[1] - _MORE_ALARM:
        share = against.format(*map(percentage, shares))
        found.append(
            f"was in alarm for {'more' if is_loss else 'less'} of the healthy time ({share})"
        )
    if _is_rarer(int((other.caught & ~one.caught).sum()), int((one.caught & ~other.caught).sum())):
        counts = against.format(own["caught"], theirs["caught"])
        found.append(f"caught {'fewer' if is_loss else 'more'} faults ({counts})")
    if keener := _keener(one.added, other.added):
        how = "needs a larger change, or finds none, in" if is_loss else "finds a smaller change in"
        found.append(f"{how} {', '.join(keener[:5])}{' and others' * (len(keener) > 5)}")
    return found


def _is_rarer(few: int, many: int) -> bool:
    return few < many and binomtest(few, few + many).pvalue < 1 - CONFIDENCE


def _keener(one: Findings, other: Findings) -> list[str]:
    """The sensors in which `one` finds clearly smaller changes, the sudden and the slow together."""
    theirs = {own.sensor: _size(own) for own in other.sensors}
    return [
        own.sensor for own in one.sensors if _KEENER * _size(own) < theirs.get(own.sensor, np.inf)
    ]


def _size(one: detectable.Detectable) -> float:
    return float(np.sqrt((one.step or np.inf) * (one.ramp or np.inf)))


def as_json(sides: list[Side]) -> dict[str, Any]:
    if not sides:
        return {"scores": {}, "faults": 0}
    old, new = (one.figures for one in sides)
    scores = {
        name: {
            "old": {"value": old[name]},
            "new": {"value": new[name]},
            "difference": {
                "value": None if None in (old[name], new[name]) else new[name] - old[name]
            },
        }
        for name in old
    }
    sizes = {
        side: one.added.as_json()["detectable"]
        for side, one in zip(("old", "new"), sides, strict=True)
    }
    return {"scores": scores, "faults": sides[0].found.scores["faults"], "detectable": sizes}


def table(sides: list[Side]) -> Table:
    scores = [one.found.scores for one in sides]
    rows = [
        ["False alerts", *(str(one["false_alerts"]["count"]) for one in scores)],
        ["Healthy time in alarm", *(percent(one["healthy_in_alert"]) for one in scores)],
        *[["Faults caught", *(f"{one['caught']} of {one['faults']}" for one in scores)]]
        * bool(scores[0]["faults"]),
    ]
    sizes = [{one.sensor: one for one in side.added.sensors} for side in sides if side.added.trials]
    for sensor in {name: None for own in sizes for name in own}:
        for kind, field in (("sudden", "step"), ("slow", "ramp")):
            each = (number(getattr(own.get(sensor), field, None)) for own in sizes)
            rows.append([f"Smallest {kind} change of {sensor}", *each])
    return Table(["", "old", "new"], rows, "A change is in its sensor's own unit." * bool(sizes))
