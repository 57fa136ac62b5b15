"""Plain rules such as `temp > 90`, judged at each reading by the last value of each column."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wearline.domain.comparisons import Comparison, When
from wearline.domain.schema import Schema
from wearline.features.guards import is_met
from wearline.features.latch import latch
from wearline.features.pace import FIRST_GAP, SURELY_TIMED, Pace, Source, is_settled, note_reading
from wearline.features.preparation import SIDES, centred_limit
from wearline.formats.fields import Fields, Int32
from wearline.numerics.jit import kernel

CLEAR_READINGS = 3  # the fewest that resolve a rule, so that one reading near its edge does not
_AND, _OR = -1, -2  # in place of a term's column

Rules = Sequence[tuple[When, int]]  # each with the readings in a row that must meet it


class Term(Fields):
    """A comparison, or an operator. The rules follow each other, each in postfix order."""

    column: int = 0  # its place in a reading
    place: int = 0  # its place in `PlainRules.last`
    sides: int = 0
    limit: float = 0.0  # less the column's center
    margin: float = 0.0  # by which the limit is lower while the rule holds
    clipped: int = -1  # the column that has a value when this one's is only a lower bound
    steps: int = 0  # on a rule's last term, the readings in a row that must meet the rule


class Check(Fields):
    """The latch of one rule."""

    holds: bool = False
    run: Int32 = 0
    starts: Int32 = 0  # how often it has begun to hold


class PlainRules(NamedTuple):
    terms: np.ndarray  # of Term
    last: np.ndarray  # [rows, columns that rules read] float32, the last value less its center
    checks: np.ndarray  # [rows, rules] of Check
    sources: np.ndarray  # [columns that rules read] of Source
    paces: np.ndarray  # [rows, columns that rules read] of Pace


def read_columns(schema: Schema, rules: Rules) -> list[str]:
    """The columns whose last values are kept: those of the rules, and those that give the zones."""
    zoned = [
        name for one in schema.zoned for name in one.zone_columns[:2] if name in schema.columns
    ]
    return list(dict.fromkeys([*(name for when, _ in rules for name in when.columns), *zoned]))


def fresh_plain_rules(schema: Schema, center: np.ndarray, rules: Rules, rows: int) -> PlainRules:
    read, listed = read_columns(schema, rules), [term for when, _ in rules for term in when.terms]
    terms = Term.rows(len(listed))
    for row, term in zip(terms, listed, strict=True):
        if isinstance(term, Comparison):
            row.column, row.place = schema.columns.index(term.column), read.index(term.column)
            row.sides, row.limit = SIDES[term.operator], centred_limit(schema, center, term)
            row.margin = sum(one.zone_margin(term) for one in schema.zoned)
            row.clipped = _clipped_place(schema, term)
        else:
            row.column = _AND if term == "and" else _OR
    ends = np.cumsum([len(when.terms) for when, _ in rules], dtype=int)
    terms["steps"][ends - 1] = [steps for _, steps in rules]
    last = np.full((rows, len(read)), np.nan, np.float32)
    checks, paces = Check.rows(rows, len(rules)), Pace.rows(rows, len(read))
    return PlainRules(terms, last, checks, _sources(schema, center, rules), paces)


def _clipped_place(schema: Schema, test: Comparison) -> int:
    names = (one.clipped_column for one in schema.zoned if one.zone_column == test.column)
    name = next(names, None) if test.rising else None
    return schema.columns.index(name) if name in schema.columns else -1


def _sources(schema: Schema, center: np.ndarray, rules: Rules) -> np.ndarray:
    tests = [term for when, _ in rules for term in when.terms if isinstance(term, Comparison)]
    sources = Source.rows(len(read := read_columns(schema, rules)))
    for source, name in zip(sources, read, strict=True):
        own, column = [one for one in tests if one.column == name], schema.columns.index(name)
        source.column, source.first_gap = column, FIRST_GAP * schema.ticks_per_unit
        source.off, source.on = (np.array([0.0, 1.0]) - center[column]).astype(np.float32)
        source.is_code = any(one.operator in ("==", "!=") for one in own)
        source.is_against_zero = any(one.value == 0 for one in own)
        source.is_of_bursts = any(name.startswith(f"{one.name}.") for one in schema.waveforms)
    return sources


@kernel(allocates=False, inner=True)
def _note_values(
    rules: PlainRules, row: int, time: float, reading: np.ndarray, weight: float
) -> None:
    for place in range(len(rules.sources)):
        source = rules.sources[place]
        value = reading[source.column]
        note_reading(source, rules.paces[row, place], rules.last[row, place], value, time, weight)
        if not np.isnan(value):
            rules.last[row, place] = value


@kernel(allocates=False)
def note_past(rules: PlainRules, spans: np.ndarray, values: np.ndarray, holds: np.ndarray) -> None:
    """Take a record's rows into row 0 of `rules`, and fill `holds` [rows, rules] after each."""
    for i in range(len(spans)):
        check_rules(rules, 0, spans[i].time, values[i], np.float64(spans[i].weight))
        for number in range(holds.shape[1]):
            holds[i, number] = rules.checks[0, number].holds


@kernel(allocates=False, inner=True)
def check_rules(
    rules: PlainRules, row: int, time: float, reading: np.ndarray, weight: float
) -> None:
    """A rule is judged when the reading has one of its columns, or settled values decide it alone.

    A comparison is not met while its column has never come.
    """
    _note_values(rules, row, time, reading, weight)
    # Four stacks of bits hold the results: by the last values, with each comparison that awaits a
    # sample taken as false, and as true, and with each clipped value taken as over its limit.
    result = sure = possible = unclipped = number = 0
    is_news = False
    for term in rules.terms:
        if term.column == _AND:
            result, sure, possible = _both(result), _both(sure), _both(possible)
            unclipped = _both(unclipped)
        elif term.column == _OR:
            result, sure, possible = _either(result), _either(sure), _either(possible)
            unclipped = _either(unclipped)
        else:
            last, pace = rules.last[row, term.place], rules.paces[row, term.place]
            is_news = is_news or not np.isnan(reading[term.column])
            limit = term.limit - term.margin * rules.checks[row, number].holds
            met = not np.isnan(last) and is_met(term.sides, last - limit)
            settled = np.isnan(last) or is_settled(rules.sources[term.place], pace, last)
            result, possible = result << 1 | int(met), possible << 1 | int(met or not settled)
            # A sampled column that falls silent has died, so its last spike must raise nothing.
            is_sampled = pace.timed >= SURELY_TIMED or rules.sources[term.place].is_of_bursts
            sure = sure << 1 | int(met and settled and not is_sampled)
            is_clipped = term.clipped >= 0 and not np.isnan(reading[term.clipped])
            unclipped = unclipped << 1 | int(met or is_clipped)
        if term.steps:
            if is_news or sure == possible:
                check, to_clear = rules.checks[row, number], max(term.steps, CLEAR_READINGS)
                held = check.holds
                check.holds, check.run = latch(
                    held, check.run, result == 1, unclipped == 0, term.steps, to_clear
                )
                check.starts += check.holds and not held
            result, sure, possible, unclipped, number, is_news = 0, 0, 0, 0, number + 1, False


@kernel(allocates=False, inner=True)
def _both(stack: int) -> int:
    return (stack >> 1) & (stack | ~1)


@kernel(allocates=False, inner=True)
def _either(stack: int) -> int:
    return (stack >> 1) | (stack & 1)
