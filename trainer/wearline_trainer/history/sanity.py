"""Whether what was read makes sense. If it does not, some guess was wrong."""

import numpy as np
import pandas as pd

from wearline.domain.schema import Schema
from wearline.errors import InputError
from wearline_trainer.history import cells, roles
from wearline_trainer.history.layout import Table
from wearline_trainer.history.long_tables import MANY_REPEATS, repeats, telling_apart
from wearline_trainer.history.options import ReadOptions
from wearline_trainer.history.records import Record, Sheet


def check_series(sheet: Sheet, table: Table, options: ReadOptions, known: Schema | None) -> None:
    """Stops where different assets or sensors are about to be averaged as one."""
    trouble = _mixed_series(sheet, table, known)
    if trouble and options.asset_column is None:
        accept = (
            f"--asset-column {sheet.asset_column or ''!r} if such rows are readings of one asset"
        )
        table.fail(
            f"{trouble}. Give --tag-column and --value-column if a column names "
            f"sensors, --asset-column if one names assets, or {accept}"
        )
    if trouble:
        table.note(f"{trouble}. They are averaged, as one asset's readings.")


def _mixed_series(sheet: Sheet, table: Table, known: Schema | None) -> str | None:
    series = sheet.tags
    if series is None:  # rows that each bring other sensors are one reading
        series = sheet.values.notna().to_numpy() @ np.sqrt(np.arange(sheet.values.shape[1]) + np.pi)
    keyed = {" asset": sheet.assets, " series": series, " time": sheet.times}
    frame = table.cells.assign(**keyed)
    keys = list(keyed)
    if repeats(frame, keys) < MANY_REPEATS:
        open_ = not sheet.asset_column or sheet.values.shape[1] == 1
        words = [name for name in sheet.unread if open_ and _take_turns(sheet, frame, name)]
        return f"several series take turns in it, one for each {words[0]!r}" if words else None
    trouble = f"the times in {sheet.time_column!r} repeat"
    if name := telling_apart(frame, keys, sheet.unread):
        return f"{trouble}, once for each {name!r}"
    # A meter may well stand still for several readings, or start again.
    return trouble if not sheet.asset_column or (sheet.clock == "wall" and not known) else None


def _take_turns(sheet: Sheet, frame: pd.DataFrame, name: str) -> bool:
    """Whether a column's words hop from row to row, and each has its own times or its own level."""
    words = cells.names(frame[name])
    if (
        sheet.values.empty
        or not 2 <= len(set(words)) <= len(words) / 5
        or (words == "").mean() > 0.1
    ):
        return False
    rows = frame[[" asset", " series", " time"]].assign(
        word=words, value=sheet.values.iloc[:, 0].to_numpy()
    )
    rows = rows.sort_values(" time", kind="stable")
    series, own = (rows.groupby([" asset", " series", *more]) for more in ([], ["word"]))
    before = series["word"].shift()
    if (before.notna() & (before != rows["word"])).mean() < MANY_REPEATS:
        return False
    turn = 0.1 * own[" time"].diff().median() / len(set(words))
    bursts = series[" time"].diff().quantile(0.25) < turn
    within, overall = (
        (rows["value"] - one["value"].transform("mean")).var() for one in (own, series)
    )
    return bool(bursts or within < 0.1 * overall or roles.first_named(roles.TAG, [name]))


def check_sensors(
    sheet: Sheet, schema: Schema, source: str, options: ReadOptions, notes: list[str]
) -> None:
    unused = [name for name in (*sheet.values, *sheet.unread) if name not in schema.columns]
    if schema.sensors or options.sensors is not None or not unused:
        return
    why = [f"No numbers were found in {', '.join(sheet.unread[:12])}."] if sheet.unread else []
    why += [note for note in notes if note.startswith("Left out")]
    raise InputError(
        f"{source}: no column can be a sensor. {' '.join(why)} Name the sensors with --sensors, "
        "or give --sensors '' to go by age alone"
    )


def check_lives(records: list[Record], schema: Schema, assumed: bool) -> None:
    rows = np.array([len(one.times) for one in records])
    still = np.array([one.times[0] == one.times[-1] for one in records])
    if (still & (rows > 1)).mean() > 0.5:
        raise InputError(
            f"the time in {schema.time_column!r} never advances in most lives, such as "
            f"{records[(still & (rows > 1)).argmax()].asset!r}; name a column that does with --time-column"
        )
    # A row for each life is a table of lifetimes, if it says how old each one got.
    lengths = np.array([one.end - one.origin for one in records])
    empty = (rows == 1) & ((lengths <= 0) | (assumed and bool(schema.sensors)))
    if empty.sum() > max(len(records) / 2, 1):
        cause = f"{schema.asset_column!r} may not be the column of assets; give --asset-column"
        raise InputError(
            f"{empty.sum()} of {len(records)} lives have a single row, so "
            + (cause if schema.asset_column else "a file may not be an asset; give --asset-column")
        )
