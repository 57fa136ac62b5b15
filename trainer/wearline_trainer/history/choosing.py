"""Deciding the schema of a history that is to be trained on."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from wearline.domain.comparisons import Comparison, parse_limits
from wearline.domain.schema import Schema
from wearline.errors import InputError
from wearline.ingest.waveforms.indicators import indicator_names
from wearline.ingest.waveforms.settings import turning
from wearline.ingest.waveforms.stage import sensor_columns
from wearline_trainer.history import roles
from wearline_trainer.history.layout import Table
from wearline_trainer.history.options import ReadOptions
from wearline_trainer.history.records import Sheet


def comparisons_of(numeric: Table, text: str | None, flag: str) -> tuple[Comparison, ...]:
    """The comparisons of --threshold or --running, with their columns as the table spells them."""
    if not text:
        return ()
    try:
        tests = (Comparison.parse(text),) if flag == "--running" else parse_limits(text)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from error
    flag += " (it must be numeric)"
    return tuple(replace(one, column=numeric.require(one.column, flag)) for one in tests)


def choose_schema(sheet: Sheet, source: str, options: ReadOptions, notes: list[str]) -> Schema:
    numeric = Table(source, sheet.values)
    running = next(iter(comparisons_of(numeric, options.running, "--running")), None)
    limits = comparisons_of(numeric, options.threshold, "--threshold")
    limited = [limit.column for limit in limits]
    speeds = [one.speed_column for one in sheet.waveforms if one.speed_column]
    # Findings are known by their names, because an agent's export has them with no --waveform.
    findings = list(Schema("", sheet.clock, "", (), watched=tuple(sheet.values)).findings)
    implied = turning(sheet.waveforms)
    if options.running is None and implied and implied.column in sheet.values:
        running = implied
    named = {"--conditions": options.conditions, "--sensors": options.sensors}
    conditions, sensors = (
        None
        if names is None
        else [numeric.require(name, f"{flag} (numbers only)") for name in names]
        for flag, names in named.items()
    )
    if conditions is None:
        conditions = [
            name
            for name in sheet.values
            if (roles.is_condition(name) or (name in speeds and sheet.values[name].nunique() > 1))
            and name not in (*(sensors or ()), *limited)
        ]
    if sensors is None:
        taken = {*conditions, *([running.column] if running else []), *speeds, *findings}
        taken |= {
            name for one in sheet.waveforms for name in (one.no_zone_column, one.clipped_column)
        }
        # If each axis has its own indicator, the highest over the axes adds nothing.
        taken |= {
            f"{one.name}.{name}"
            for one in sheet.waveforms
            if one.axes
            for name in indicator_names(one)
        }
        measured = [*limited, *(name for one in sheet.waveforms for name in sensor_columns(one))]
        taken |= {
            name for name in measured if name in sheet.values and sheet.values[name].isna().all()
        }
        sensors = _default_sensors(
            sheet, [name for name in sheet.values if name not in taken], measured, notes
        )
    sensors += [name for name in dict.fromkeys(limited) if name not in sensors]
    if named_findings := set(findings) & {*sensors, *conditions}:
        raise InputError(f"{min(named_findings)!r} is a diagnosis, which no model may read")
    if both := set(sensors) & set(conditions):
        raise InputError(f"{min(both)!r} cannot be both a sensor and a condition")
    if sheet.clock == "wall" and options.time_unit not in (None, "hours"):
        raise InputError(f"--time-unit: {sheet.time_column!r} holds timestamps, so RUL is in hours")
    clock = "timestamps" if sheet.clock == "wall" else sheet.unit(options.time_unit)
    assets = "in the tags" if sheet.named_by_tags else "one a file"
    notes.append(
        f"Assets: {repr(sheet.asset_column) if sheet.asset_column else assets}. "
        f"Time: {sheet.time_column!r} ({clock}). Sensors: {', '.join(sensors) or 'none'}."
        + (f" Conditions: {', '.join(conditions)}." if conditions else "")
    )
    watched = [*speeds, *findings, *(name for one in sheet.waveforms for name in one.zone_columns)]
    return Schema(
        time_column=sheet.time_column,
        clock=sheet.clock,
        unit=sheet.unit(options.time_unit),
        sensors=tuple(dict.fromkeys(sensors)),
        conditions=tuple(dict.fromkeys(conditions)),
        asset_column=sheet.asset_column,
        failed_column=sheet.failed_column,
        censored_column=sheet.censored_column,
        running=running,
        threshold=limits[0] if limits else None,
        other_limits=limits[1:],
        watched=tuple(name for name in dict.fromkeys(watched) if name in sheet.values),
        waveforms=sheet.waveforms,
        timezone=options.timezone or "UTC",
        units=tuple((name, own) for name in sheet.values if (own := sheet.units.of(name))),
        tag_pattern=options.tag_pattern or None,
    )


def _default_sensors(
    sheet: Sheet, names: list[str], measured: list[str], notes: list[str]
) -> list[str]:
    assets, times = pd.factorize(sheet.assets)[0], pd.Series(sheet.times)
    elapsed = times - times.groupby(assets).transform("mean")
    sensors, answers, clocks = [], [], []
    for name in names:
        column = sheet.values[name]
        with warnings.catch_warnings(action="ignore"):
            # A column exactly in step with time is another clock or a countdown, whatever its name.
            lockstep = (column - column.groupby(assets).transform("mean")).corr(elapsed)
        if name in measured:
            sensors.append(name)
        elif (
            roles.gives_answer_away(name)
            or lockstep < -1 + 1e-9
            or _ends_alike(column, times, assets)
        ):
            answers.append(name)
        elif roles.is_bookkeeping(name) or lockstep > 1 - 1e-9:
            clocks.append(name)
        else:
            sensors.append(name)
    if answers:
        notes.append(f"Left out, as they give the answer away: {', '.join(answers)}.")
    if clocks:
        notes.append(f"Left out, as they only count rows or time: {', '.join(clocks)}.")
    return sensors


def _ends_alike(column: pd.Series, times: pd.Series, assets: np.ndarray) -> bool:
    """Whether the column gives away the asset's whole life, or the share of it that has passed."""
    ends = times.groupby(assets).transform("max")
    with warnings.catch_warnings(action="ignore"):
        return assets.max() >= 3 and any(
            abs(column.corr(x)) > 1 - 1e-9 for x in (ends, times / ends)
        )
