"""Giving a monitor a maintenance event, or the history from before the agent was installed."""

import math
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import asdict, replace

import numpy as np

from wearline.domain.events import KINDS
from wearline.domain.lives import Life, match_runs
from wearline.domain.readings import Event
from wearline.errors import suggestion
from wearline.formats.saved import AbsentAsset, LifeLog, LifeOutcome
from wearline.monitor.monitor import Monitor
from wearline.monitor.outcomes import Report
from wearline.monitor.record import lives
from wearline.monitor.record.dating import MOST_EVENTS, Refused, check_date, key_of
from wearline.monitor.record.facts import Meter
from wearline.monitor.revision import Revision


def apply_event(monitor: Monitor, event: Event, now: float) -> Report:
    name, absent = event.asset, monitor.state.absent.get(event.asset)
    try:
        event = with_known_names(monitor, event)
    except Refused as refusal:
        return _refused(event, refusal)
    if name not in monitor.assets and not (absent and absent.last_life):
        return _hold(monitor, event, now)
    revision = Revision(monitor.state, name, now)
    revision.add_event(event)
    return revision.finish()


def with_known_names(monitor: Monitor, event: Event) -> Event:
    """The event with its component and sensors as the fleet spells them. Raises Refused."""
    lineup, is_normal = monitor.state.engine.lineup, event.kind == "normal"
    if is_normal and not lineup.learning:
        raise Refused("`normal` is for a fleet with an anomaly score, and this one has none")
    # Work orders often name a component, which means nothing to a fleet that is not divided.
    if not (event.component and (lineup.components or is_normal)) or event.kind == "withdrawn":
        component, sensors = None, monitor.bundle.schema.sensors
    else:
        component = _known(event.component, "component", lineup.components)
        sensors = tuple(monitor.bundle.schema.sensors[s] for s in lineup.components[component])
    named = dict.fromkeys(_known(name, "sensor", sensors) for name in event.sensors if is_normal)
    return replace(event, component=component, sensors=tuple(named))


def _known(given: str, what: str, names: Collection[str]) -> str:
    alike = [name for name in names if name.casefold() == given.strip().casefold()]
    if given not in names and len(alike) != 1:
        hint = suggestion(given, names) if names else "it has none"
        raise Refused(f"the fleet has no such {what} as {given!r}; {hint}")
    return given if given in names else alike[0]


def _refused(event: Event, refusal: Refused) -> Report:
    return Report(event.asset, issues=Counter(refused_events=1), refusals=[str(refusal)])


def _hold(monitor: Monitor, event: Event, now: float) -> Report:
    """Keep the event until the asset's first reading, as its name may be mistyped."""
    report, absent = Report(event.asset), monitor.state.absent.get(event.asset) or AbsentAsset(0)
    try:
        if event.kind == "normal":
            raise Refused("the agent has no readings of this asset, so none can be normal")
        check_date(monitor.state.engine.prep, monitor.state.tolerances, event, now, -math.inf)
    except Refused as refusal:
        return _refused(event, refusal)
    key = key_of(event)
    if key is None or all(key_of(Event(**one["event"])) != key for one in absent.events):
        absent.events = [*absent.events, {"event": asdict(event), "arrival": now}][-MOST_EVENTS:]
        monitor.state.absent[event.asset] = absent
        report.applied, report.issues["unknown_asset"] = 1, 1
    return report


def import_history(
    monitor: Monitor,
    name: str,
    runs: Sequence[tuple[np.ndarray, np.ndarray]],
    events: Sequence[Event],
    now: float,
) -> tuple[Report, np.ndarray]:
    """Add past readings and events, and return the report with each reading's Result.

    `runs` has the times and values of each run of the meter. Each run is a life, as in training.
    """
    revision = Revision(monitor.state, name, now)
    counts = [(event.kind, event.at or 0.0) for event in events]
    endings, used = match_runs([times[-1] for times, _ in runs[:-1]], counts)
    shift, results = 0.0, []
    for (times, values), (kind, end) in zip(runs, endings, strict=False):
        results.append(revision.add_history(times + shift, values, now))
        revision.end_meter(Meter(shift, shift + end), kind or "replaced")
        shift += end
    results.append(revision.add_history(runs[-1][0] + shift, runs[-1][1], now))
    for event in events[used:]:
        # Where the meter was reset, the reset says when the life began.
        if not (endings and KINDS[event.kind].opens):
            revision.add_event(event)
    return revision.finish(live=False), np.concatenate(results)


def present_life(monitor: Monitor, name: str) -> tuple[LifeOutcome, LifeLog] | None:
    """The asset's life as if it ended here without a failure, or None if it has no readings."""
    engine, slot = monitor.state.engine, monitor.state.table.slots[name]
    record = monitor.state.read_record(name)
    first = int(record.rows.times.searchsorted(monitor.state.table.asset(slot).life_start, "right"))
    if first == record.rows.size:
        return None
    origin = engine.snapshot(slot).cursors.cursor[0].origin
    life = Life(slice(first, record.rows.size), record.facts.start, origin)
    return lives.logged(monitor.bundle, engine.prep, life, record)
