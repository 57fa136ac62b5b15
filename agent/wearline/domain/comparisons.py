"""Tests of a column against a number: a running test, a threshold or a plain rule.

One parser reads all three, and none is ever run as code. A rule may have `and`, `or`, `not`,
brackets and quoted names. The other two take a name as it stands, whatever signs it holds.
"""

import math
import operator
import re
from dataclasses import dataclass
from typing import Any, Literal, NoReturn, Self

from wearline.errors import InputError
from wearline.text.typed import finite

MOST_CHARACTERS = 1000  # of a rule; a threshold may have as many for each of its limits
MOST_COMPARISONS = 32  # The kernel keeps a rule's results in the bits of one integer.
MOST_LIMITS = 8  # Each limit is followed by a filter of its own, which costs time and memory.
_MOST_DEPTH = 16

_OPERATORS = {
    ">=": operator.ge,
    "<=": operator.le,
    "==": operator.eq,
    "!=": operator.ne,
    ">": operator.gt,
    "<": operator.lt,
}
_OPPOSITES = {">": "<=", "<=": ">", "<": ">=", ">=": "<", "==": "!=", "!=": "=="}
_MIRRORED = str.maketrans("<>", "><")

_OPERATOR = r"\s*(?P<operator>[<>=!]=|[<>=])\s*"
_NUMBER = r"(?P<number>[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)"
_QUOTED = r"""(?P<quote>["'`])(?P<quoted>.+?)(?P=quote)"""
# In a rule a name may hold spaces and brackets, as `Temp (C)` does. `and`, `or` and `<` need quotes.
_NAME = rf"""(?:{_QUOTED}|(?P<name>(?:(?!\s(?:and|or)\s)[^<>=!"'`])+?))"""
_END = r"(?=\s*(?:$|\)|(?:and|or)\b))"
_NAME_FIRST = _NAME + _OPERATOR + _NUMBER + _END
_NUMBER_FIRST = _NUMBER + _OPERATOR + _NAME + _END
_ANY_NAME = rf"(?P<name>.*?[^\s<>=!]){_OPERATOR}(?P<number>[-+]?[\d.][-+\d._e]*)"
# This finds the end of a comparison that another follows, as in `a > 1 and b > 2`.
_JOINED = re.compile(r"[<>=]\s*[-+]?[\d.][^\s<>=]*?\s*(\sand\s|\sor\s|[&|,;])", re.IGNORECASE)
_STRAY_OR = re.compile(r"[\d.]\s+or\s", re.IGNORECASE)  # as in `a > 1 or 2 or b > 3`


@dataclass(frozen=True)
class Comparison:
    """A test on one column, such as `speed>0` or `dp_pa >= 600`."""

    column: str
    operator: str
    value: float

    @staticmethod
    def parse(text: str) -> "Comparison":
        (found,) = parse_alternatives(text, end="$")
        if _JOINED.search(found.column):
            raise InputError(f"{text!r} has several comparisons, where only one can stand")
        return found

    def holds(self, values: Any) -> Any:
        return _OPERATORS[self.operator](values, self.value)

    @property
    def rising(self) -> bool:
        return self.operator in (">", ">=")

    def __str__(self) -> str:
        return f"{self.column}{self.operator}{self.value:.15g}"


Term = Comparison | Literal["and", "or"]


@dataclass(frozen=True)
class When:
    """A plain rule, such as `temp > 90 and speed > 0`."""

    terms: tuple[Term, ...]  # in postfix order, with each `not` folded into the comparisons

    @classmethod
    def parse(cls, text: str) -> Self:
        parser = _Parser(text, "`when`", MOST_CHARACTERS)
        terms = parser.joined("or", 0)
        if parser.rest:
            parser.fail("`and` or `or`")
        if len(terms) > 2 * MOST_COMPARISONS - 1:
            raise InputError(f"`when` may have at most {MOST_COMPARISONS} comparisons")
        return cls(tuple(terms))

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(one.column for one in self.terms if isinstance(one, Comparison)))


def parse_alternatives(text: str, end: str = r"(?=$|\s+or\s)") -> tuple[Comparison, ...]:
    """Comparisons joined by `or`, with each name as it stands. `end` must follow each number."""
    parser, found = _Parser(text, "a test", MOST_LIMITS * MOST_CHARACTERS), list[Comparison]()
    while not found or parser.takes("or"):
        if (one := parser.comparison(_ANY_NAME + end)) is None:
            wrong = parser.rest if found else text
            raise InputError(f"{wrong!r} is not a comparison with a number, such as 'speed>0'")
        found.append(one)
    return tuple(found)


def parse_limits(text: str) -> tuple[Comparison, ...]:
    """A threshold: one limit, or several joined by `or`."""
    limits = parse_alternatives(text)
    if len(limits) > MOST_LIMITS:
        raise InputError(f"there may be at most {MOST_LIMITS} limits")
    stray = len(limits) > 1 and any(_STRAY_OR.search(limit.column) for limit in limits)
    if stray or len(_JOINED.findall(text)) >= len(limits):
        raise InputError(f"{text!r}: limits are joined by `or`, as in 'vib >= 7.1 or temp > 90'")
    if any(limit.operator in ("==", "!=") for limit in limits):
        raise InputError("a threshold needs one of >, >=, < and <=, such as 'dp_pa >= 600'")
    if len({(limit.column, limit.rising) for limit in limits}) < len(limits):
        raise InputError(f"{text!r} gives a sensor two limits on the same side")
    return limits


class _Parser:
    """Reads from the left. `rest` is the text that has not been read yet."""

    def __init__(self, text: str, what: str, most_characters: int) -> None:
        if len(text) > most_characters:
            raise InputError(f"{what} may have at most {most_characters} characters")
        self._text, self.rest = text, text.strip()

    def fail(self, wanted: str) -> NoReturn:
        where = f"at {self.rest[:40]!r}" if self.rest else "at its end"
        raise InputError(f"{self._text!r}: expected {wanted} {where}")

    def takes(self, pattern: str) -> re.Match[str] | None:
        if match := re.match(pattern, self.rest, re.IGNORECASE):
            self.rest = self.rest[match.end() :].lstrip()
        return match

    def comparison(self, *shapes: str) -> Comparison | None:
        """The next comparison, in the first of the shapes that fits."""
        before, match = self.rest, next(filter(None, map(self.takes, shapes)), None)
        if match is None or math.isnan(value := finite(match["number"])):
            self.rest = before
            return None
        sign = "==" if match["operator"] == "=" else match["operator"]
        sign = sign.translate(_MIRRORED) if match.start("number") == 0 else sign
        return Comparison(match.groupdict().get("quoted") or match["name"].strip(), sign, value)

    def joined(self, word: Literal["and", "or"], depth: int) -> list[Term]:
        """`and` binds more tightly than `or`."""
        terms = self.joined("and", depth) if word == "or" else self._single(depth)
        while self.takes(rf"{word}\b"):
            terms += [*(self.joined("and", depth) if word == "or" else self._single(depth)), word]
        return terms

    def _single(self, depth: int) -> list[Term]:
        if depth > _MOST_DEPTH:
            raise InputError(f"`when` may have brackets at most {_MOST_DEPTH} deep")
        if self.takes(r"not(?=[\s(])"):
            return list(map(_negated, self._single(depth + 1)))
        if not self.takes(r"\("):
            one = self.comparison(_NAME_FIRST, _NUMBER_FIRST)
            return [one or self.fail("a column compared with a number, such as temp > 90,")]
        terms = self.joined("or", depth + 1)
        if not self.takes(r"\)"):
            self.fail("a closing bracket")
        return terms


def _negated(term: Term) -> Term:
    if isinstance(term, Comparison):
        return Comparison(term.column, _OPPOSITES[term.operator], term.value)
    return "or" if term == "and" else "and"
