"""Tables with a value a row. Whatever tells two series apart is the asset, or part of the tag."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from wearline.domain.schema import Schema
from wearline_trainer.history import cells, roles, tag_names, timestamps
from wearline_trainer.history.layout import Table, fold
from wearline_trainer.history.options import ReadOptions
from wearline_trainer.history.qualities import is_quality
from wearline_trainer.history.units import is_unit

MANY_REPEATS = 0.3  # If this share of the rows repeat a time, the table holds several series.
_MAYBE_TAG = "id|.*(tag|name|path|item|key|topic|node|nodeid|address|description)"


@dataclass
class Long:
    tags: list[str]  # the columns whose words together name a sensor
    value: str
    unit: str | None
    asset: str | None

    def labels(self, table: Table) -> np.ndarray:
        """Each row's tag. Columns that never change are left out of it."""
        parts = [cells.names(table.cells[name]) for name in self.tags]
        varying = [part for part in parts if (part != part[0]).any()]
        telling = [part for part in parts if fold(part[0]) not in ("value", "")]
        labels, *others = varying or (telling or parts)[:1]
        for other in others:
            # InfluxDB's measurement is part of the name only where two have the same field.
            if pd.DataFrame({0: labels, 1: other}).drop_duplicates().duplicated(0).any():
                labels = np.where(other == "", labels, other + "." + labels)
        return labels


def tidy_vendor_rows(table: Table) -> None:
    """InfluxDB 1 packs its tags into one cell, and WinCC writes its own starts and stops as tags."""
    if packed := table.find("tags"):
        codes, sets = pd.factorize(cells.names(table.cells[packed]))
        pairs = [dict(re.findall(r"([^,= ][^,=]*)=((?:\\.|[^,])*)", one)) for one in sets]
        if any(pairs) or not any(sets):
            own = pd.DataFrame(pairs).fillna("").replace(r"\\(.)", r"\1", regex=True).iloc[codes]
            own = own.set_axis(table.cells.index).drop(columns=list(table.cells), errors="ignore")
            table.cells = pd.concat([table.cells.drop(columns=packed), own], axis=1)
    if name := table.find("VarName"):
        table.cells = table.cells[
            ~cells.matches(cells.as_strings(table.cells[name]), r"^\$RT_\w+\$$")
        ]


def repeats(frame: pd.DataFrame, keys: list[str]) -> float:
    """The share of rows that have another row's keys, and are no mere copy of it."""
    if frame.duplicated(keys).mean() < MANY_REPEATS / 10:
        return 0.0
    return float(frame.astype(str).drop_duplicates().duplicated(keys).mean())


def telling_apart(frame: pd.DataFrame, keys: list[str], names: list[str]) -> str | None:
    """The column with few values that best tells apart rows with the same keys; ties go to the first."""
    if not names or (before := repeats(frame, keys)) < MANY_REPEATS / 10:
        return None
    distinct = frame.astype(str).drop_duplicates()
    most = 4 * distinct.groupby(keys).size().max()
    left = {
        name: round(float(distinct.duplicated([*keys, name]).mean()), 2)
        for name in names
        if distinct[name].nunique() <= most
    }
    best = min(left, key=left.__getitem__, default=None)
    return best if best and left[best] < 0.8 * before else None


def find_long(
    table: Table, time: str, taken: list[str], options: ReadOptions, known: Schema | None
) -> Long | None:
    """The layout of a table with a value a row, or None. `taken` are columns with another role."""
    flagged = options.asset_column and table.require(options.asset_column, "--asset-column")
    free = [name for name in table.cells if name not in (time, flagged, *taken)]
    by_name = [name for rule in roles.TAG for name in free if re.fullmatch(rule, fold(name))]
    tag = roles.choose(table, "tag_column", options, None, ())
    if options.tag_column is None and by_name:
        tag = by_name[0]
    if tag and tag == flagged:
        table.fail(f"{tag!r} cannot hold both the assets and the tags; see --tag-pattern")
    states = ("state",) if tag and (options.tag_column or fold(tag) == "entityid") else ()
    value = roles.choose(table, "value_column", options, None, (*roles.VALUE, *states))
    if options.tag_column == "" or not value:
        if options.tag_column or options.value_column:
            table.fail("give both --tag-column and a numeric --value-column")
        return None
    others = (name for name in by_name if not options.tag_column or fold(name) == "measurement")
    tags = [tag, *(name for name in others if name != tag)] if tag else []
    unit = next((name for name in free if _holds_units(table, name)), None)
    free = [name for name in free if name not in (*tags, value, unit) and not is_quality(name)]
    free = [name for name in free if not timestamps.looks_dated(table.cells[name])]
    free = [name for name in free if not roles.is_bookkeeping(name, ids=False)]
    asset = flagged or None
    if options.asset_column is None:
        remembered = table.find(known.asset_column) if known and known.asset_column else None
        asset = remembered if remembered in free else roles.first_named(roles.ASSET[:-1], free)
    counters = [name for name in free if fold(name) == "id" and table.cells[name].is_unique]
    free = [name for name in free if name != asset and name not in counters]
    texts = [name for name in free if not cells.has_digits(table, name)]
    long = Long(tags, value, unit, asset)
    if not tags:
        has_numbers = any(name not in texts and fold(name) != "id" for name in free)
        if has_numbers and not options.value_column:
            return None  # a wide table, in which one sensor is named `value`
        if not _find_tag(table, long, time, free, options, known):
            return None
    free = [name for name in free if name not in (*long.tags, long.asset)]
    _add_keys(table, long, time, free, texts, options)
    return long


def _holds_units(table: Table, name: str) -> bool:
    if not re.fullmatch("(eng(ineering)?)?units?(ofmeasure(ment)?)?|uom|eu|einheit", fold(name)):
        return False
    words = set(cells.units_as_typed(table.cells[name]))
    # Units A, B and C of a plant are assets.
    return fold(name) != "unit" or any(
        is_unit(word) and not re.fullmatch("[A-Z]", word) for word in words
    )


def _find_tag(
    table: Table, long: Long, time: str, free: list[str], options: ReadOptions, known: Schema | None
) -> bool:
    """A column such as `name` beside the values may hold tags or assets: its words say which."""
    keys = [time, *filter(None, [long.asset])]
    name = telling_apart(table.cells, keys, free) or roles.first_named((_MAYBE_TAG,), free)
    if name is None:
        if options.value_column:
            table.fail("give both --tag-column and a numeric --value-column")
        return False
    words = cells.words_of(table, name)
    if known and any(fold(long.value) == fold(column) for column in known.columns):
        return False
    numbered = len({re.sub(r"\d+", "", word) for word in words}) == 1 and not tag_names.guess(words)
    if long.asset:
        if not (known or table.cells.groupby(long.asset)[name].nunique().max() > 1):
            return False
    elif options.asset_column is None and numbered and not options.tag_pattern:
        rest, long.asset = [one for one in free if one != name], name
        if _find_tag(table, long, time, rest, options, known):
            return True
        long.asset = None
        if not known:
            return False
    long.tags = [name]
    table.note(
        f"{name!r} is read as the sensors' names (--tag-column or --asset-column settles this)."
    )
    return True


def _add_keys(
    table: Table, long: Long, time: str, free: list[str], texts: list[str], options: ReadOptions
) -> None:
    open_asset = options.asset_column is None
    influx = fold(long.tags[0]) == "field"  # In InfluxDB, every column of words is a key.
    while True:
        keys = [*long.tags, *filter(None, [long.asset])]
        name = telling_apart(
            table.cells, [time, *keys], sorted(free, key=lambda one: one not in texts)
        )
        if name is None and influx:
            timed = cells.matches(cells.as_strings(table.cells[time].astype(str)), r"^\d")
            series = table.cells[timed].groupby(keys)
            varying = (one for one in free if one in texts and series[one].nunique().max() > 1)
            name = next(varying, None)
        if name is None:
            break
        free = [one for one in free if one != name]
        if open_asset and not long.asset:
            long.asset = name
        else:
            long.tags.append(name)
    if open_asset and not long.asset:
        # A name that goes with the tag is only its description.
        name = roles.first_named(roles.ASSET[-1:], free)
        if name and table.cells.groupby(name)[long.tags[0]].nunique().max() > 1:
            long.asset = name
