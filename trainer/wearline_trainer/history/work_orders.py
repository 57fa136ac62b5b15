"""Lives from maintenance logs alone, with no readings."""

import numpy as np
import pandas as pd

from wearline.domain.schema import Schema
from wearline.errors import InputError
from wearline_trainer.history import clocks, roles, timestamps
from wearline_trainer.history.cutting import in_order, is_repair
from wearline_trainer.history.log import Log, read_log, remembered
from wearline_trainer.history.options import ReadOptions
from wearline_trainer.history.records import History, Logged, Record


def read_work_orders(options: ReadOptions) -> History:
    if not options.logs:
        raise InputError("give a history of readings, or work orders with --events, or both")
    for flag in ("sensors", "conditions", "running", "threshold"):
        if getattr(options, flag):
            raise InputError(
                f"--{flag} needs a history of readings, and only work orders are given"
            )
    notes: list[str] = []
    log = read_log(None, options, None, notes)
    wall = log.clock == "wall"
    schema = Schema(
        time_column="time" if wall else log.columns.time,
        clock=log.clock,
        unit="hours" if wall else options.time_unit or roles.unit_of(log.columns.time),
        sensors=(),
        asset_column=log.columns.asset,
        timezone=options.timezone or "UTC",
    )
    until = _until(log, options, notes)
    records, unknown = [], 0
    for asset, events in log.events.items():
        events = in_order(events)
        unknown += wall and next((one.kind for one in events if one.kind != "serviced"), "") in (
            "failed",
            "replaced",
            "retired",
        )
        records += _lives(asset, events, schema, log.last_heard[asset] if until is None else until)
    if unknown:
        notes.append(
            f"Left out {unknown} lives that began before the log does, as their ages are not known."
        )
    failures = sum(one.failed for one in records)
    if not failures:
        raise InputError(
            "no life in the log has both a known start and a failure; a life starts at an event "
            "that is installed, replaced or failed"
        )
    notes.append(
        f"{failures} of {len(records)} lives ended in a failure; the rest were still working."
    )
    return History(remembered(schema, options), records, notes, from_log=True)


def _until(log: Log, options: ReadOptions, notes: list[str]) -> float | None:
    """Up to when the parts that are still fitted are known to have worked."""
    if log.clock == "usage":
        notes.append(
            f"{log.columns.time!r} is read as a meter that starts at 0 and never resets. "
            "A part that is still fitted counts up to its asset's last row."
        )
        return None
    zone, last = clocks.local_zone(options, None), np.nanmax([0.0, *log.last_heard.values()])
    if options.until is None:
        day = pd.Timestamp(last, unit="s", tz="UTC").tz_convert(zone).date()
        notes.append(
            f"Parts that are still fitted count up to the log's last date, {day} (--until settles this)."
        )
        return float(last)
    until = timestamps.parse("--until", pd.Series([str(options.until)]), zone, options.date_order)[
        0
    ]
    if not until > last - 86400:
        raise InputError(
            f"--until {options.until}: give a date, such as 2026-06-30, that is not before the log's last"
        )
    return float(max(until, last))


def _lives(asset: str, events: list[Logged], schema: Schema, until: float) -> list[Record]:
    lives: list[Record] = []
    origin, services = np.nan if schema.clock == "wall" else 0.0, list[float]()
    for event in (*events, Logged(until, "retired")):
        if event.kind == "serviced":
            services.append(event.time)
            continue
        repair = event.kind != "retired" and is_repair(lives, event)
        if event.time > origin and not repair:
            times, failed = np.array([origin, event.time]), event.kind == "failed"
            lives.append(
                Record(
                    asset,
                    times,
                    np.empty((2, 0)),
                    origin,
                    event.time,
                    failed,
                    len(lives) + 1,
                    True,
                    tuple(services),
                )
            )
        origin = (
            np.nan if event.kind == "retired" else event.time - event.age * schema.ticks_per_unit
        )
        services = []
    return lives
