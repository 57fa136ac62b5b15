"""An asset's faults, from its log, its failure flags and its limits, and the alerts that warned."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wearline.domain.comparisons import When
from wearline.domain.events import KINDS
from wearline.domain.schema import Schema
from wearline.monitor.monitor import Monitor
from wearline_trainer.backtesting.following import Followed, Stream
from wearline_trainer.history.cutting import at_crossing
from wearline_trainer.history.records import Record
from wearline_trainer.scoring.catches import (
    Episode,
    Fault,
    Warned,
    Window,
    about,
    part_faults,
    warned,
)

_NOT_MENDED = 0.02  # of the life before


class Parts(NamedTuple):
    """What an alert can be about."""

    components: list[str]  # empty unless the log names any of them
    of_rules: dict[str, set[str]]  # the components whose sensors each rule reads

    @classmethod
    def of(cls, monitor: Monitor, components: list[str]) -> "Parts":
        schema, places = monitor.bundle.schema, monitor.state.engine.lineup.components
        owners = {schema.sensors[s]: name for name, own in places.items() for s in own}
        limited = [one.column for one in schema.limits]
        read = {
            one.name: When.parse(one.when).columns if one.when else limited for one in monitor.rules
        }
        return cls(
            components,
            {rule: {owners[one] for one in own if one in owners} for rule, own in read.items()},
        )


class Judged(NamedTuple):
    fault: Fault
    warned: Warned
    is_watched: bool  # whether the asset had readings and a baseline at some time in the window
    chance: float  # that a fault at a random time of this asset would have counted as warned of


def faults_of(stream: Stream, schema: Schema, window: Window) -> list[Fault]:
    first, whole = float(stream.moments[0]), _failures(stream, schema, window)
    return sorted([*whole, *part_faults(stream.past.part_events, first, window)])


def _failures(stream: Stream, schema: Schema, window: Window) -> Iterator[Fault]:
    """A life fails once: where a log or a flag says so, or else where it first crosses a limit."""
    moments = stream.moments
    endings = [
        (one.moment, one.row, KINDS[one.event.kind].is_failure)
        for one in stream.events
        if KINDS[one.event.kind].ends_life and not one.event.component
    ]
    if all(row < len(moments) for _, row, _ in endings):
        endings.append((float(moments[-1]), len(moments), stream.past.runs[-1].failed))
    # A count of usage shows the age at the first reading, and a date does not.
    began = float(moments[0]) if schema.clock == "wall" else 0.0
    last_life = 0.0  # the length of the life before, if it failed
    for (since, start, _), (time, stop, failed) in pairwise([(began, 0, False), *sorted(endings)]):
        life = Record("", moments[start:stop], stream.values[start:stop], since, time, failed)
        life = at_crossing(life, schema) if schema.limits and stop > start and not failed else life
        # A sensor that is still past its limit just after a failure shows that same fault.
        if failed or (life.failed and life.end - since >= _NOT_MENDED * last_life):
            yield window.before(life.end, min(since, life.end))
        last_life = (time - since) * life.failed


def judge(found: Followed, faults: Sequence[Fault], parts: Parts) -> list[Judged]:
    moments, judged = found.stream.moments, []
    watched = moments[found.first_judged :]
    for fault in faults:
        alerts = about(fault, found.of_wear, *parts)
        outcome = warned(fault, alerts)
        first, stop = watched.searchsorted([fault.opens - found.stream.spacing, fault.closes])
        chance = _covered(alerts, fault.closes - fault.opens, watched)
        judged.append(Judged(fault, outcome, bool(outcome.by) or stop > first, chance))
    return judged


def _covered(alerts: Sequence[Episode], length: float, moments: np.ndarray) -> float:
    """The share of these moments that lie within `length` after an alert's start."""
    fired = np.array([-np.inf, *(one.fired for one in alerts)])
    since = moments - fired[fired.searchsorted(moments) - 1]
    return float((since <= length).mean()) if len(moments) else 0.0
