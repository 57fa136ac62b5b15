"""Plain rules such as `temp > 90`, judged at each reading by the last value of each column."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wearline.domain.comparisons import Comparison, When
from wearline.domain.schema import Schema
from wearline.features.guards import is_met
from wearline.features.latch import latch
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
    steps: int = 0  # on a rule's last term, the readings in a row that must meet the rule


class Check(Fields):
    """The latch of one rule."""

    holds: bool = False
    run: Int32 = 0


class PlainRules(NamedTuple):
    terms: np.ndarray  # of Term
    last: np.ndarray  # [rows, columns that rules read] float32, the last value less its center
    checks: np.ndarray  # [rows, rules] of Check


def read_columns(rules: Rules) -> list[str]:
    return list(dict.fromkeys(name for when, _ in rules for name in when.columns))


def fresh_plain_rules(schema: Schema, center: np.ndarray, rules: Rules, rows: int) -> PlainRules:
    read, listed = read_columns(rules), [term for when, _ in rules for term in when.terms]
    terms = Term.rows(len(listed))
    for row, term in zip(terms, listed, strict=True):
        if isinstance(term, Comparison):
            row.column, row.place = schema.columns.index(term.column), read.index(term.column)
            row.sides, row.limit = SIDES[term.operator], centred_limit(schema, center, term)
        else:
            row.column = _AND if term == "and" else _OR
    ends = np.cumsum([len(when.terms) for when, _ in rules], dtype=int)
    terms["steps"][ends - 1] = [steps for _, steps in rules]
    last = np.full((rows, len(read)), np.nan, np.float32)
    return PlainRules(terms, last, Check.rows(rows, len(rules)))


@kernel(allocates=False, inner=True)
def check_rules(rules: PlainRules, row: int, reading: np.ndarray) -> None:
    """A rule is judged when the reading has one of its columns, and its result is sure."""
    # Two stacks of bits hold the results with every unknown comparison as false, and as true.
    sure = possible = number = 0
    is_news = False
    for term in rules.terms:
        if term.column == _AND:
            sure, possible = (sure >> 1) & (sure | ~1), (possible >> 1) & (possible | ~1)
        elif term.column == _OR:
            sure, possible = (sure >> 1) | (sure & 1), (possible >> 1) | (possible & 1)
        else:
            if not np.isnan(reading[term.column]):
                rules.last[row, term.place], is_news = reading[term.column], True
            last = rules.last[row, term.place]
            met = not np.isnan(last) and is_met(term.sides, last - term.limit)
            sure, possible = sure << 1 | int(met), possible << 1 | int(met or np.isnan(last))
        if term.steps:
            if is_news and sure == possible:
                check, to_clear = rules.checks[row, number], max(term.steps, CLEAR_READINGS)
                check.holds, check.run = latch(
                    check.holds, check.run, sure == 1, sure == 0, term.steps, to_clear
                )
            sure, possible, number, is_news = 0, 0, number + 1, False
