"""Passing what holds between an asset's state and its record, when only one of them has it."""

import numpy as np

from wearline.detectors.alarms import ON
from wearline.features.whole_life import says_idle
from wearline.monitor.engine import Engine
from wearline.monitor.record.held import last_values
from wearline.monitor.record.record import Record
from wearline.monitor.record.rows import Rows
from wearline.monitor.state.table import rows_of


def hold_for_rules(
    engine: Engine,
    slot: int,
    record: Record,
    columns: list[str],
    known: list[str],
    window: np.ndarray,
) -> None:
    """Give new rules the last values and the paces of these columns from before the window.

    The checkpoint has given the last values of the `known` ones, though it was too old to have paces.
    """
    earlier = record.rows.times < window[0] if len(window) else slice(None)
    last = last_values(record.rows.values[earlier], record.first_held)
    rules, paces = engine.table.arrays.plain_rules, engine.paces_after(record.rows.at(earlier))
    for name in columns:
        place = engine.rule_columns.index(name)
        rules.paces[rows_of(slot), place] = paces[place]
        if name not in known:
            rules.last[rows_of(slot), place] = last[engine.rule_places[place]]


class Standing:
    """The alarms that stand. The readings that raised them may be lost, so a rerun must keep them."""

    def __init__(self, engine: Engine, slot: int) -> None:
        self._engine, self._slot, now = engine, slot, engine.snapshot(slot)
        self._findings = now.findings[0]
        latches = engine.lineup.latches(engine.table.states)
        self._latches = [one[now.rows[0]].copy() for one in latches]

    def __bool__(self) -> bool:
        return bool(self._findings["agreed"].any() or any(one[ON] for one in self._latches))

    def restore(self) -> None:
        """Raise them in the settled state, where the readings that follow may end them as usual."""
        table, row = self._engine.table, rows_of(self._slot).start
        for part, old in zip(self._engine.lineup.latches(table.states), self._latches, strict=True):
            if old[ON] > part[row, ON]:
                part[row] = old
        findings = table.arrays.bearings.findings[row]
        is_lost = self._findings["agreed"] & ~findings["agreed"]
        findings[is_lost] = self._findings[is_lost]


def restore_held(engine: Engine, slot: int, record: Record) -> None:
    """Put back into a damaged record the last change of each column that the state still knows."""
    until = float(engine.table.settled(slot).time)
    rows = record.rows.at(record.rows.times <= until)
    known = last_values(rows.values, np.full(len(record.columns.names), np.nan, np.float32))
    first = record.first_held
    for column, value in _in_the_state(engine, slot, known).items():
        if np.isnan(value) or np.isclose(value, known[column], rtol=1e-6, atol=0):
            continue
        given = np.flatnonzero(~np.isnan(rows.values[:, column]))
        if not len(given):
            first[column] = value
            continue
        # The change was in the lost piece, which has left the longest pause since the last value.
        starts = rows.spans["last"][given[-1] :]
        ends = np.r_[rows.spans["first"][given[-1] + 1 :], until]
        pause = int(np.argmax(ends - starts))
        values = np.full((1, len(known)), np.nan)
        values[0, column] = value
        record.add(Rows.single((starts[pause] + ends[pause]) / 2, values))
    record.begin_with(first)


def _in_the_state(engine: Engine, slot: int, known: np.ndarray) -> dict[int, float]:
    """The settled state's centred values, by their columns."""
    prep, arrays, row = engine.prep, engine.table.arrays, rows_of(slot).start
    found: dict[int, float] = {}
    if (running := prep.running_column) >= 0:
        # The state has only whether the machine stands, so any value that says the same will do.
        is_idle = bool(arrays.cursors.cursor["idle"][row])
        if is_idle or not np.isnan(known[running]):
            values = [one for one in (known[running], 0.0, 1.0, -1.0) if not np.isnan(one)]
            says = (one for one in values if says_idle(prep, one) == is_idle)
            found[running] = next(says)
    conditions = arrays.cursors.conditions["last"][row] * prep.condition_scales
    pairs = (
        *enumerate(conditions.tolist(), len(prep.logs)),
        *zip(engine.rule_places, arrays.plain_rules.last[row].tolist(), strict=True),
    )
    return found | {column: value for column, value in pairs if not np.isnan(value)}
