"""One table into readings: which asset, when, and the numbers."""

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from wearline.errors import InputError
from wearline.schema import Schema
from wearline_trainer.history import cells, moments, roles
from wearline_trainer.history.layout import Table, fold
from wearline_trainer.history.options import ReadOptions

Clock = Literal["usage", "wall"]

_SUMMARY = re.compile(
    r"#.*|(grand |sub)?totals?\b.*|sum(me)?|average|avg|mean|min(imum)?|max(imum)?", re.I
)
_BAD_QUALITY = r"(?i)^(bad|uncertain|false|invalid|error)"


@dataclass
class Sheet:
    assets: np.ndarray  # [n] str
    times: np.ndarray
    values: pd.DataFrame  # the numeric columns
    failed: np.ndarray | None  # [n] 1, 0 or NaN
    clock: Clock
    asset_column: str | None
    time_column: str
    failed_column: str | None


def _choose(
    table: Table, role: str, options: ReadOptions, known: Schema | None, names: tuple[str, ...]
) -> str | None:
    """The column for a role: by its flag, by the bundle, or by its name."""
    given, remembered = getattr(options, role), getattr(known, role, None)
    if given is not None:
        return table.require(given, f"--{role.replace('_', '-')}") if given else None
    return (remembered and table.find(remembered)) or roles.first_named(names, table.cells.columns)


def read_sheet(table: Table, name: str, options: ReadOptions, known: Schema | None) -> Sheet:
    """`name` is the asset's, if the table has no column for it."""
    asset = _choose(table, "asset_column", options, known, roles.ASSET)
    failed = _choose(table, "failed_column", options, known, roles.FAILED)
    time = _time_column(table, options, known)
    if asset is None and options.asset_column is None:
        asset = _guess_asset(table, time)
    numbers = cells.Numbers(table.source, table.cells, options.decimal)
    times, clock = read_times(table, time, numbers, options, known)

    columns = {}
    for column in table.cells:
        if column not in (asset, time, failed) and _is_numeric(table, numbers, column):
            columns[column] = numbers.column(column)
    values = pd.DataFrame(columns, index=range(len(times)))
    assets = cells.names(table.cells[asset]) if asset else np.full(len(times), name, object)
    rows = _data_rows(table, time, times, assets, values)
    if not rows.any():
        raise InputError(f"{table.source}: no row has a time in column {time!r}")
    sheet = Sheet(
        _fill_assets(table, assets, rows),
        times[rows],
        values[rows].reset_index(drop=True),
        cells.flags(table.source, table.cells[failed][rows]) if failed else None,
        clock,
        asset,
        time,
        failed,
    )
    return _widened(sheet, Table(table.source, table.cells[rows], table.notes), options)


def _time_column(table: Table, options: ReadOptions, known: Schema | None) -> str:
    found = _choose(table, "time_column", options, known, roles.TIME)
    if found is None:
        sample = table.cells.head(20).astype(str)
        dates = [
            name for name in sample if sample[name].str.match(r"\d+[./-]\d+[./-]\d+").mean() > 0.7
        ]
        found = dates[0] if len(dates) == 1 else None
    if found is None:
        have = ", ".join(table.cells.columns[:20])
        raise InputError(f"{table.source}: say which column is the time with --time-column: {have}")
    date = roles.first_named(("date|datum|day",), table.cells.columns)
    hour = roles.first_named(("time|zeit|uhrzeit|timeofday",), table.cells.columns)
    if date and hour and found in (date, hour):
        parts = [
            pd.Series(cells.names(table.cells[column]), table.cells.index)
            for column in (date, hour)
        ]
        if parts[1].str.match(r"\d\d?:\d\d").mean() > 0.5:
            table.cells = table.cells.drop(columns=date)
            table.cells[hour] = parts[0].str.removesuffix(" 00:00:00") + " " + parts[1]
            return hour
    return found


def _guess_asset(table: Table, time: str) -> str | None:
    """Times that repeat mean several assets in one table: one column must tell them apart."""
    frame = table.cells.astype(str) if len(table.cells) < 5 else table.cells
    if roles.first_named(roles.TAG, frame.columns) or frame[time].duplicated().mean() < 0.3:
        return None
    distinct = frame.drop_duplicates()
    if distinct[time].duplicated().mean() < 0.3:
        return None
    for name in frame.columns.drop(time):
        few = distinct[name].nunique() <= 4 * distinct[time].value_counts().max()
        if few and distinct.duplicated([name, time]).mean() < 0.02:
            return name
    raise InputError(
        f"{table.source}: the times in {time!r} repeat; name the column of asset ids with "
        "--asset-column, or give --asset-column '' if this is one asset"
    )


def read_times(
    table: Table, column: str, numbers: cells.Numbers, options: ReadOptions, known: Schema | None
) -> tuple[np.ndarray, Clock]:
    where, zone = (
        f"{table.source}: column {column!r}",
        options.timezone or (known.timezone if known else "UTC"),
    )
    counts, raw = numbers.column(column), table.cells[column]
    clock: Clock = "wall"
    if np.isfinite(counts).sum() > len(numbers.strays(column)):
        usage = (
            known.clock == "usage"
            if known
            else options.time_unit or roles.unit_of(column) == "cycles"
        )
        times = None if usage else moments.from_numbers(counts)
        if times is None and not usage and re.search("date|timestamp", fold(column)):
            if 19700101 <= np.nanmin(counts) <= np.nanmax(counts) <= 21000101:
                raw = raw.astype(str).str.replace(
                    r"^\s*(\d{4})(\d\d)(\d\d).*", r"\1-\2-\3", regex=True
                )
                times = moments.parse(where, raw, zone, None)
            else:
                times = moments.from_serial_days(counts, zone)
        if times is None and not usage and fold(column) == "time" and (counts % 1 > 0).any():
            times = moments.from_serial_days(counts, zone)
            if times is not None:
                table.notes.append(
                    f"{where} is read as spreadsheet dates (--time-unit settles this)."
                )
        if times is None:
            times, clock = counts, "usage"
    else:
        times = moments.parse(where, raw, zone, options.date_order)
    if known and known.clock != clock and np.isfinite(times).any():
        kinds = {"usage": f"a count of {known.unit}", "wall": "timestamps"}
        raise InputError(
            f"{where} should hold {kinds[known.clock]}, as in the bundle; give --time-column"
        )
    if clock == "usage" and (times < 0).any():
        row = table.cells.index[np.argmax(times < 0)]
        raise InputError(f"{where} is negative in row {row}, but usage counts up from 0")
    return times, clock


def _is_numeric(table: Table, numbers: cells.Numbers, column: str) -> bool:
    count, strays = np.isfinite(numbers.column(column)).sum(), numbers.strays(column)
    if 0 < len(strays) < count:
        example = f"{strays.iloc[0]!r} in row {strays.index[0]}"
        table.notes.append(
            f"{table.source}: {len(strays)} cells of {column!r} are no numbers and count as gaps, such as {example}."
        )
    return bool(count > len(strays))


def _data_rows(
    table: Table, column: str, times: np.ndarray, assets: np.ndarray, values: pd.DataFrame
) -> np.ndarray:
    """Rows without a time are titles, units and totals, unless they look like readings."""
    first = cells.names(table.cells.iloc[:, 0])
    labels = {
        label for label in {*pd.unique(assets), *pd.unique(first)} if _SUMMARY.fullmatch(label)
    }
    # A real asset of such a name has more than a row or two.
    rare = [label for label in labels if (assets == label).sum() <= 2 or label.startswith("# ")]
    summary = np.isin(assets, rare) | np.isin(first, rare)
    lost = np.isnan(times) & ~summary & values.notna().any(axis=1).to_numpy()
    if lost.any():
        spelled = pd.Series(cells.names(table.cells[column][lost]), table.cells.index[lost])
        if (garbled := spelled[spelled.str.match(r"\W*\d")]).size:
            raise InputError(
                f"{table.source} row {garbled.index[0]}: cannot read the time {garbled.iloc[0]!r}"
            )
        table.notes.append(
            f"{table.source}: skipped {lost.sum()} rows with no time, from row {spelled.index[0]}."
        )
    return ~np.isnan(times) & ~summary


def _fill_assets(table: Table, assets: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Merged cells and pivot tables name an asset on its first row alone."""
    assets, blank = assets[rows], assets[rows] == ""
    named = assets[~blank]
    if blank.any() and (blank[0] or len(set(named)) < len(named)):
        raise InputError(
            f"{table.source} row {table.cells.index[rows][blank.argmax()]}: no asset id"
        )
    return named[np.cumsum(~blank) - 1]


def _widened(sheet: Sheet, table: Table, options: ReadOptions) -> Sheet:
    """A table with a value a row becomes one with a column a tag."""
    tag = _choose(table, "tag_column", options, None, roles.TAG)
    value = _choose(table, "value_column", options, None, roles.VALUE)
    if not (tag and value in sheet.values):
        if options.tag_column or options.value_column:
            raise InputError(f"{table.source}: give both --tag-column and a numeric --value-column")
        return sheet
    keys = pd.DataFrame({"asset": pd.factorize(sheet.assets)[0], "time": sheet.times})
    codes, tags = pd.factorize(cells.names(table.cells[tag]))
    if len(tags) > 2000:
        raise InputError(
            f"{table.source}: column {tag!r} has {len(tags)} tags, too many for one fleet"
        )
    readings = sheet.values[value].to_numpy().copy()
    if quality := roles.first_named(roles.QUALITY, table.cells.columns):
        words = pd.Series(cells.names(table.cells[quality]))
        readings[words.str.match(_BAD_QUALITY).to_numpy()] = np.nan
    keys["repeat"] = keys.groupby(["asset", "time", codes]).cumcount()
    rows = keys.groupby(list(keys), sort=False).ngroup().to_numpy()
    wide, firsts = (
        np.full((rows.max() + 1, len(tags)), np.nan),
        np.unique(rows, return_index=True)[1],
    )
    wide[rows, codes] = readings
    sheet.assets, sheet.times = sheet.assets[firsts], sheet.times[firsts]
    sheet.values = pd.DataFrame(wide, columns=tags).drop(columns="", errors="ignore")
    if sheet.failed is not None:
        sheet.failed = pd.Series(sheet.failed).groupby(rows).max().to_numpy()
    return sheet
