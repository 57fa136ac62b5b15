"""Columns of a history that say how a life ended."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from wearline.domain.schema import Schema
from wearline.errors import InputError
from wearline_trainer.history import cells, roles
from wearline_trainer.history.layout import Table
from wearline_trainer.history.log_words import Words
from wearline_trainer.history.options import ReadOptions


class Outcomes(NamedTuple):
    """The column that says how lives ended, under its kind. At most one kind is set."""

    failed: str | None = None
    censored: str | None = None
    events: str | None = None  # words, as in a log

    @property
    def columns(self) -> list[str]:
        return [name for name in self if name]

    def flags(self, table: Table) -> np.ndarray | None:
        """1 for a failure, 0 for none, NaN for a blank."""
        if self.censored:
            return 1.0 - np.nan_to_num(cells.flags(table.source, table.cells[self.censored], True))
        return cells.flags(table.source, table.cells[self.failed]) if self.failed else None

    def kinds(self, table: Table, words: Words) -> np.ndarray | None:
        """Each row's event, or None."""
        if not self.events:
            return None
        codes, spelled = pd.factorize(cells.names(table.cells[self.events]))
        if unknown := [word for word in spelled if word and not words.kind(word)]:
            table.note(
                f"in {self.events!r}, these end no life (--event-words settles this): "
                f"{', '.join(unknown[:8])}."
            )
        kinds = [
            None if kind in ("ignore", "withdrawn") else kind for kind in map(words.kind, spelled)
        ]
        return np.array(kinds, object)[codes]


def find_outcomes(
    table: Table, options: ReadOptions, known: Schema | None, words: Words
) -> Outcomes:
    if options.failed_column and options.censored_column:
        raise InputError("give --failed-column or --censored-column, not both")
    failed = roles.choose(table, "failed_column", options, known, roles.FAILED)
    censored = roles.choose(table, "censored_column", options, known, roles.CENSORED)
    if censored and (options.censored_column or not failed):
        return Outcomes(censored=censored)
    if failed or options.failed_column == "":
        return Outcomes(failed=failed)
    name = roles.first_named(("event(observed|type)?",), table.cells.columns)
    if name is None or name in options.named_columns(known):
        return Outcomes()
    spelled = cells.words_of(table, name)
    if spelled and all(map(cells.is_flag, spelled)):
        table.note(f"{name!r} is read as true at a failure (--failed-column settles this).")
        return Outcomes(failed=name)
    if any(words.kind(word) not in (None, "ignore") for word in spelled):
        return Outcomes(events=name)
    if spelled:
        table.note(
            f"no word in {name!r} is known as an event, such as {spelled[0]!r} (--event-words settles this)."
        )
    return Outcomes()
