"""Whether an alert warned of a fault. `backtest`, `evaluate` and `compare` all ask here.

An alert warns if it begins within a window before the fault. One that stood long before is no
warning, since an alarm that is always on would catch everything.
"""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from wearline.detectors.anomaly.params import OTHER
from wearline.domain.events import KINDS
from wearline.domain.schema import Schema
from wearline.monitor.alerts.rules import Rule
from wearline.text.durations import parse_duration, unit_seconds
from wearline_trainer.history.layout import fold
from wearline_trainer.history.log import component_named
from wearline_trainer.history.records import Logged
from wearline_trainer.scoring.alerts import EARLY_FACTOR

USUAL_WINDOW = "60d"
HEALTHY_SHARE = 0.5  # So much of a life that failed is taken as healthy.
_MOSTLY = 0.5  # An alert that stood for this share of the time before the window is an old one.


class Episode(NamedTuple):
    """One alert, from firing to resolving. One that still stands ends at inf."""

    fired: float
    resolved: float
    changes: list[dict[str, Any]]  # its payloads; a warning that turns critical fires twice

    @property
    def rule(self) -> str:
        return str(self.changes[0]["rule"])

    @property
    def component(self) -> str | None:
        return self.changes[0].get("component")


class Fault(NamedTuple):
    time: float  # when it was logged, or when its label ends
    opens: float  # An alert warns of it if it begins from this time
    closes: float  # until before this one.
    part: str = ""


class Warned(NamedTuple):
    by: Episode | None  # the first alert that warned
    is_old_alarm: bool  # whether none did, though one from before the window stood


class Window(NamedTuple):
    length: float  # on the readings' clock
    is_given: bool = False

    @classmethod
    def of(cls, given: str | float | None, schema: Schema, rules: Sequence[Rule] = ()) -> "Window":
        """By default 60 days, or more where a rule is meant to fire earlier than that."""
        if given is not None:
            length = parse_duration(
                str(given), schema.unit, "--warning-window", 1e-9, _bare(schema)
            )
            return cls(length * schema.ticks_per_unit, True)
        usual = parse_duration(USUAL_WINDOW, schema.unit) if unit_seconds(schema.unit) else math.inf
        return cls(
            max([usual, *(EARLY_FACTOR * one.within for one in rules)]) * schema.ticks_per_unit
        )

    def before(self, time: float, since: float, part: str = "") -> Fault:
        """The fault at `time` of a part that was fitted, or last had a fault, at `since`.

        The usual window leaves the healthy share of a short life out. A part's own fault ends no
        life, so there that applies only if the window has no length of its own.
        """
        is_whole = self.is_given or (part and self.length < math.inf)
        earliest = since if is_whole else since + HEALTHY_SHARE * (time - since)
        return Fault(time, max(time - self.length, earliest), time, part)


def _bare(schema: Schema) -> str:
    """With timestamps, a plain number is in days."""
    return "d" if schema.clock == "wall" else ""


def part_faults(events: Iterable[Logged], first: float, window: Window) -> list[Fault]:
    """The faults of single parts. An alert from before a part's last fault or renewal was of that."""
    since, found = dict[str, float](), []
    distinct = {(one.time, KINDS[one.kind].order, fold(one.part)): one for one in events}
    for (time, _, part), event in sorted(distinct.items()):
        if KINDS[event.kind].is_failure:
            found.append(window.before(time, min(since.get(part, first), time), event.part))
        since[part] = time
    return found


def episodes(alerts: Iterable[Any], when: Callable[[Any], float]) -> list[Episode]:
    """One asset's alerts, by when they fired. Each component's count apart."""
    standing, found = dict[tuple[str, str | None], list[Any]](), list[Episode]()
    for alert in alerts:
        key = alert["rule"], alert.get("component")
        if alert["state"] == "firing":
            standing.setdefault(key, []).append(alert)
        elif changes := standing.pop(key, None):
            fired = when(changes[0])
            found.append(Episode(fired, max(when(alert), fired), changes))
    found += [Episode(when(changes[0]), math.inf, changes) for changes in standing.values()]
    return sorted(found, key=lambda one: one[:2])


def about(
    fault: Fault,
    alerts: Iterable[Episode],
    components: list[str],
    of_rules: Mapping[str, Collection[str]] | None = None,
) -> list[Episode]:
    """Those that could be of this fault: an alert of one component says nothing of another.

    `components` is empty unless the log's parts can be told among the fleet's. `of_rules` has
    the components whose sensors a rule reads.
    """
    own = fault.part and components and (component_named(fault.part, components) or OTHER)

    def could_be(alert: Episode) -> bool:
        concerns = [alert.component] if alert.component else (of_rules or {}).get(alert.rule)
        return not (own and concerns) or own in (concerns or ())

    return list(filter(could_be, alerts))


def warned(fault: Fault, alerts: Sequence[Episode]) -> Warned:
    """`alerts` are those that could be about the fault, in the order in which they fired."""
    fresh = [one for one in alerts if fault.opens <= one.fired < fault.closes]
    first = next((one for one in fresh if not _is_flapping(one, fault, alerts)), None)
    midway = (fault.opens + fault.time) / 2
    stood = any(one.fired < fault.opens and one.resolved > midway for one in alerts)
    return Warned(first, bool(stood or fresh) and not first)


def _is_flapping(alert: Episode, fault: Fault, alerts: Sequence[Episode]) -> bool:
    """Whether the same alert stood for most of an equal time before the window, and has come back."""
    length = fault.closes - fault.opens
    stood = sum(
        max(min(one.resolved, fault.opens) - max(one.fired, fault.opens - length), 0.0)
        for one in alerts
        if (one.rule, one.component) == (alert.rule, alert.component)
        and one.changes[0]["life"] == alert.changes[0]["life"]
    )
    return stood > _MOSTLY * length
