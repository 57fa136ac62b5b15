"""One table into readings: which asset, when, and the numbers."""

import numpy as np
import pandas as pd

from wearline.domain.schema import Schema
from wearline.errors import InputError
from wearline_trainer.history import cells, clocks, long_tables, qualities, roles
from wearline_trainer.history.layout import Table
from wearline_trainer.history.log_words import Words
from wearline_trainer.history.long_tables import MANY_REPEATS, Long, repeats, telling_apart
from wearline_trainer.history.options import ReadOptions
from wearline_trainer.history.outcomes import Outcomes, find_outcomes
from wearline_trainer.history.process_data import hex_example
from wearline_trainer.history.records import Logged, Sheet
from wearline_trainer.history.reshaping import lengthened, stacked, widened
from wearline_trainer.history.sanity import check_series
from wearline_trainer.history.units import Units


def read_sheet(
    table: Table, name: str, options: ReadOptions, known: Schema | None, units: Units
) -> Sheet:
    """Read a table's rows. `name` is the asset's id if the table has no column of ids."""
    long_tables.tidy_vendor_rows(table)
    _join_id_columns(table, options.asset_column or (known and known.asset_column) or "")
    time, words = clocks.time_column(table, options, known), Words.of(options, known)
    outcomes = find_outcomes(table, options, known, words)
    long = long_tables.find_long(table, time, outcomes.columns, options, known)
    asset = long.asset if long else _asset_column(table, time, options, known)
    shared = [*filter(None, [asset]), *outcomes.columns]
    blocks = {time: table} if long else clocks.blocks(table, time, shared)
    sheets = []
    for own_time, block in blocks.items():
        marks = outcomes if own_time == time else Outcomes()
        block, sheet = _rows(block, own_time, asset, name, options, known)
        sheet.failed_column, sheet.censored_column, sheet.event_column = marks
        sheet.failed, sheet.units = marks.flags(block), units
        _read_values(sheet, block, [own_time, *shared], long, options, known)
        if (kinds := marks.kinds(block, words)) is not None:
            rows = np.flatnonzero(pd.notna(kinds))
            sheet.logged = [
                (sheet.assets[i], Logged(float(sheet.times[i]), kinds[i])) for i in rows
            ]
        _read_words(sheet, block, options, known)
        check_series(sheet, block, options, known)
        sheets.append(sheet)
    if len(sheets) == 1:
        return sheets[0]
    return widened(stacked([lengthened(sheet) for sheet in sheets]), table.source)


def _join_id_columns(table: Table, name: str) -> None:
    """For `SITE+ASSET`, add a column of ids such as `NORTH/P-100`, as two topic levels give them."""
    halves = [table.find(half.strip()) for half in name.split("+")]
    if len(halves) == 2 and all(halves) and not table.find(name):
        sites, numbers = (cells.names(table.cells[half]) for half in halves)
        table.cells[name] = np.where((sites == "") | (numbers == ""), "", sites + "/" + numbers)


def _asset_column(
    table: Table, time: str, options: ReadOptions, known: Schema | None
) -> str | None:
    """Times that repeat mean several assets in one table: one column must tell them apart."""
    asset = roles.choose(table, "asset_column", options, known, roles.ASSET)
    if options.asset_column is not None or (asset and table.cells[asset].nunique() > 2):
        return asset
    frame = table.cells[table.cells[time] != ""]
    keys = [time, *filter(None, [asset])]
    is_named = asset and roles.first_named(roles.ASSET[:-1], [asset])
    if is_named or repeats(frame, keys) < MANY_REPEATS:
        return asset
    others = [
        name for name in frame if name not in keys and not roles.first_named(roles.TAG, [name])
    ]
    found = telling_apart(frame, [time], others)
    return found if found and repeats(frame, [time, found]) < 0.02 else asset


def _rows(
    table: Table,
    time: str,
    asset: str | None,
    name: str,
    options: ReadOptions,
    known: Schema | None,
) -> tuple[Table, Sheet]:
    """The rows that are readings, and their assets and times."""
    numbers = cells.Numbers(table.source, table.cells, options.decimal)
    times, clock = clocks.read_times(table, time, numbers, options, known)
    assets = cells.names(table.cells[asset]) if asset else np.full(len(times), name, object)
    rows = _data_rows(table, time, times, assets, asset)
    if not rows.any():
        example = next((word for word in cells.names(table.cells[time]) if word), "")
        table.fail(f"no row has a time in column {time!r}, which has {example!r}")
    assets = _fill_assets(table, assets, rows)
    sheet = Sheet(assets, times[rows], pd.DataFrame(), None, clock, asset, time, None)
    return table.with_cells(table.cells[rows]), sheet


def _read_values(
    sheet: Sheet,
    table: Table,
    taken: list[str],
    long: Long | None,
    options: ReadOptions,
    known: Schema | None,
) -> None:
    numbers = cells.Numbers(table.source, table.cells, options.decimal)
    free = [long.value] if long else [name for name in table.cells if name not in taken]
    named = list(filter(None, map(table.find, options.named_columns(known))))
    sensors = [
        name for name in free if _is_numeric(table, numbers, name, name in named and not known)
    ]
    if long and not sensors:
        table.fail(f"{long.value!r} holds no numbers; give a numeric --value-column")
    bad, used = qualities.bad_rows(
        table, sensors, [*taken, *named], options.quality_column, bool(long)
    )
    if not (long or options.quality_column):
        _spare_sound_values(sheet, table, numbers, bad)
    if long:
        sheet.tags = long.labels(table)
        groups = pd.Series(sheet.tags).groupby(sheet.tags).indices
    columns = {}
    for name in (name for name in sensors if name not in used):
        values, own_units = np.full(len(table.cells), np.nan), numbers.units(name)
        if long and long.unit:
            own_units = cells.units_as_typed(table.cells[long.unit])
        for sensor, rows in groups.items() if long else [(name, slice(None))]:
            own = numbers.column(name, rows)
            own = np.where(bad[name][rows], np.nan, own) if name in bad else own
            if own_units is not None:
                own = sheet.units.convert(table.source, sensor, own, own_units[rows], table.notes)
            values[rows] = own
        columns[name] = values
    sheet.values = pd.DataFrame(columns, index=range(len(table.cells)))
    if long:
        others = (name for name in table.cells if name not in (*taken, *long.tags, long.unit))
        free = [
            one for one in others if not (roles.is_bookkeeping(one) or cells.has_digits(table, one))
        ]
    sheet.unread = [name for name in free if name not in sensors and name not in used]


def _spare_sound_values(
    sheet: Sheet, table: Table, numbers: cells.Numbers, bad: dict[str, np.ndarray]
) -> None:
    rows = np.all(list(bad.values()), axis=0)
    if len(bad) < 2 or not rows.any():
        return
    assets = pd.factorize(sheet.assets)[0]
    order = np.lexsort((sheet.times, assets))
    values = np.column_stack([numbers.column(name) for name in bad])
    sound = np.empty(values.shape, bool)
    sound[order] = qualities.sound_in_bad_rows(values[order], rows[order], assets[order])
    if (spared := sound.any(axis=1)).any():
        held = [name for name, own in zip(bad, sound[spared].T, strict=True) if not own.all()]
        table.note(
            f"in {spared.sum()} of the bad rows only {', '.join(held)} stood still, so "
            "their other values are used (--quality-column NAME drops whole rows)."
        )
    bad.update({name: bad[name] & ~own for name, own in zip(list(bad), sound.T, strict=True)})


def _read_words(sheet: Sheet, table: Table, options: ReadOptions, known: Schema | None) -> None:
    """A condition in words, such as the model, is a fact about the asset."""
    for wanted in dict(known.words) if known else options.conditions or ():
        name = table.find(wanted)
        if name is None or name in sheet.values:
            continue
        pairs = pd.DataFrame({0: sheet.assets, 1: cells.names(table.cells[name])}).drop_duplicates()
        for asset, word in pairs[pairs[1] != ""].to_numpy():
            if sheet.facts.setdefault(asset, {}).setdefault(name, word) != word:
                table.fail(
                    f"{name!r} changes within {asset!r}; a condition that changes must be a number"
                )


def _is_numeric(table: Table, numbers: cells.Numbers, column: str, is_trained_on: bool) -> bool:
    count, strays = np.isfinite(numbers.column(column)).sum(), numbers.strays(column)
    if count and (packed := hex_example(column, table.cells[column])):
        (table.fail if is_trained_on else table.note)(
            f"{column!r} looks like hex, such as {packed!r}, so it is not read; export it as "
            "numbers. Only `backtest` and `history import` read it, by the fleet's `unpack`."
        )
        return False
    if 0 < len(strays) < count:
        example = f"{strays.iloc[0]!r} in row {strays.index[0]}"
        table.note(
            f"{len(strays)} cells of {column!r} are no numbers and count as gaps, such as {example}."
        )
    return bool(count > len(strays))


def _data_rows(
    table: Table, column: str, times: np.ndarray, assets: np.ndarray, asset: str | None
) -> np.ndarray:
    """Rows without a time are titles, units and totals, unless they look like readings."""
    first = cells.names(table.cells.iloc[:, 0])
    labels = {label for label in {*pd.unique(assets), *pd.unique(first)} if roles.is_summary(label)}
    # A real asset or tag of such a name has more than a row or two.
    rare = [
        label
        for label in labels
        if ((assets == label) | (first == label)).sum() <= 2
        or label.startswith("# ")
        or np.isnan(times[(assets == label) | (first == label)]).all()
    ]
    summary = np.isin(assets, rare) | np.isin(first, rare)
    lost = np.isnan(times) & ~summary
    others = table.cells[lost].drop(columns=[column, *filter(None, [asset])])
    digits = (cells.with_digits(others[name]) for name in others)
    lost[lost] = np.any([np.zeros(len(others), bool), *digits], axis=0)
    if lost.any():
        spelled = pd.Series(cells.names(table.cells[column][lost]), table.cells.index[lost])
        if (garbled := spelled[spelled.str.contains(r"^\W*\d|\d:\d\d|\d{4}")]).size:
            raise InputError(
                f"{table.source} row {garbled.index[0]}: cannot read the time {garbled.iloc[0]!r}"
            )
        table.note(f"skipped {lost.sum()} rows with no time, from row {spelled.index[0]}.")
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
