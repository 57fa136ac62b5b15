"""Facts about each asset, joined to its readings."""

from pathlib import Path

import numpy as np
import pandas as pd

from wearline.config import assets
from wearline.config.assets import Facts, fact_named, word_key
from wearline.domain.schema import Schema
from wearline.errors import InputError
from wearline.ingest.asset_ids import KnownIds
from wearline.ingest.times import to_number
from wearline_trainer.history import cells
from wearline_trainer.history.files import from_frame, load_table
from wearline_trainer.history.layout import Table
from wearline_trainer.history.options import ReadOptions
from wearline_trainer.history.records import Sheet

MOST_WORDS = 12  # A condition may have this many levels, and each word is one.

Words = tuple[tuple[str, tuple[str, ...]], ...]


def _source(given: object) -> str:
    return "the frame of assets" if isinstance(given, pd.DataFrame) else str(given)


def read_asset_list(options: ReadOptions, asset_column: str | None) -> Facts:
    """The facts of --assets, if any. A CSV file is read by the agent's code, so both see the same."""
    if options.assets is None:
        return {}
    given, source = options.assets, _source(options.assets)
    frame = isinstance(given, pd.DataFrame)
    if not (frame or source.lower().endswith((".xlsx", ".xlsm", ".parquet"))):
        return assets.read_facts(Path(given), asset_column)
    table = from_frame(given, source) if frame else load_table(Path(given), options, side_file=True)
    columns = [[name, *map(_short, cells.names(table.cells[name]))] for name in table.cells]
    return assets.facts_of(zip(*columns, strict=True), source, asset_column)


def _listed(sheet: Sheet, options: ReadOptions, notes: list[str]) -> Facts:
    """The asset list's facts, keyed by the ids as the history spells them."""
    if not (facts := read_asset_list(options, sheet.asset_column)):
        return {}
    source, ids = _source(options.assets), KnownIds(facts)
    found = {asset: ids.match(asset, source) for asset in pd.unique(sheet.assets)}
    absent = [asset for asset, own in found.items() if own is None]
    if len(absent) == len(found):
        raise InputError(f"{source}: none of the history's assets is in it, such as {absent[0]!r}")
    if absent:
        notes.append(f"{source}: {len(absent)} assets are not in it: {', '.join(absent[:20])}.")
    return {asset: facts[own] for asset, own in found.items() if own}


def _short(cell: str) -> str:
    """Shorten a number from a workbook, which comes with 17 decimals and an exponent."""
    return repr(to_number(cell)) if len(cell) > 20 and to_number(cell) == to_number(cell) else cell


def _texts(sheet: Sheet, listed: Facts, wanted: str) -> tuple[str, dict[str, str]] | None:
    """The fact's name, and its text by asset."""
    for facts in (listed, sheet.facts):
        if name := fact_named(facts, wanted):
            return name, {
                asset: facts.get(asset, {}).get(name, "") for asset in pd.unique(sheet.assets)
            }
    return None


def _add(sheet: Sheet, column: str, by_asset: dict[str, float]) -> None:
    sheet.values[column] = pd.Series(sheet.assets).map(by_asset).to_numpy(float)


def join_for_training(
    sheet: Sheet, options: ReadOptions, notes: list[str]
) -> tuple[tuple[str, ...], Words]:
    """Adds the facts that --conditions names to the sheet. Returns them, and the words of each."""
    listed, names, worded = _listed(sheet, options, notes), [], []
    for wanted in options.conditions or ():
        found = _texts(sheet, listed, wanted)
        if found is None or Table("", sheet.values).find(wanted):
            continue
        name, texts = found
        if blank := [asset for asset, text in texts.items() if not text]:
            raise InputError(
                f"--conditions {name}: it is not given for {', '.join(map(repr, blank[:8]))}"
            )
        values = {asset: to_number(text) for asset, text in texts.items()}
        numeric = ~np.isnan(list(values.values()))
        if not numeric.all():
            words = {word_key(text): text for text in sorted(texts.values(), reverse=True)}
            keys = sorted(words)
            if len(keys) > MOST_WORDS:
                example = list(texts.values())[numeric.argmin()]
                raise InputError(
                    f"--conditions {name}: it has {len(keys)} different words, such as {example!r}, "
                    f"and may have {MOST_WORDS}; group them, or train a bundle for each"
                )
            worded.append((name, tuple(words[key] for key in keys)))
            values = {asset: float(keys.index(word_key(text))) for asset, text in texts.items()}
            notes.append(f"{name} is a condition in words: {', '.join(worded[-1][1])}.")
        _add(sheet, name, values)
        names.append(name)
    if names:
        notes.append(f"The agent needs {', '.join(names)} too: give its fleet the key `assets`.")
    if unused := [name for name in next(iter(listed.values()), ()) if name not in names]:
        notes.append(
            f"Facts that are not used, as --conditions does not name them: {', '.join(unused)}."
        )
    return tuple(names), tuple(worded)


def join_for_bundle(
    sheet: Sheet, schema: Schema, options: ReadOptions, notes: list[str], required: bool
) -> None:
    """Without `required`, the facts that are not given here are left to the agent's own list."""
    listed, worded = _listed(sheet, options, notes), dict(schema.words)
    for column in schema.conditions:
        found, own = _texts(sheet, listed, column), Table("", sheet.values).find(column)
        # A column of words may hold numbers, as `history export` writes it or if they are digits.
        if own and not (found and column in worded):
            continue
        if found:
            sheet.values = sheet.values.drop(columns=own or [])
            values = {one: assets.as_value(schema, column, text) for one, text in found[1].items()}
            _add(sheet, column, values)
            new = [asset for asset, value in values.items() if value == assets.UNKNOWN_WORD]
            if new and column in worded:
                notes.append(
                    f"The bundle knows the {column} {', '.join(worded[column])}, and not that of "
                    f"{', '.join(new[:8])}, such as {found[1][new[0]]!r}."
                )
        elif column in schema.facts and required:
            raise InputError(
                f"the bundle needs each asset's {column!r}; give an asset list that has it with --assets"
            )
        elif column in schema.facts:
            sheet.values[column] = np.nan
