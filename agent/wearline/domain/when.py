"""A plain rule such as `temp > 90 and speed > 0`: parsed into comparisons, and never run as code."""

import math
import re
from dataclasses import dataclass
from typing import Literal, NoReturn, Self

from wearline.domain.schema import Comparison
from wearline.errors import InputError

MOST_CHARACTERS = 1000
MOST_COMPARISONS = 32  # the kernel keeps their results in the bits of one integer
_MOST_DEPTH = 16

Term = Comparison | Literal["and", "or"]

_OPPOSITES = {">": "<=", "<=": ">", "<": ">=", ">=": "<", "==": "!=", "!=": "=="}
_MIRRORED = {">": "<", "<": ">", ">=": "<=", "<=": ">=", "==": "==", "!=": "!="}
_NUMBER = r"(?P<number>[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
_OPERATOR = r"\s*(?P<operator>[<>=!]=|[<>=])\s*"
_QUOTED = r"""(?P<quote>["'`])(?P<quoted>.+?)(?P=quote)"""
_END = r"(?=\s*(?:$|\)|(?:and|or)\b))"
# A name may hold spaces and brackets, as `Temp (C)` does. It needs quotes for `and`, `or` or `<`.
_NAME = rf"""(?:{_QUOTED}|(?P<name>(?:(?!\s(?:and|or)\s)[^<>=!"'`])+?))"""
_NAME_FIRST = re.compile(_NAME + _OPERATOR + _NUMBER + _END, re.IGNORECASE)
_NUMBER_FIRST = re.compile(_NUMBER + _OPERATOR + _NAME + _END, re.IGNORECASE)


@dataclass(frozen=True)
class When:
    terms: tuple[Term, ...]  # in postfix order, with each `not` taken into the comparisons

    @classmethod
    def parse(cls, text: str) -> Self:
        if len(text) > MOST_CHARACTERS:
            raise InputError(f"`when` may have at most {MOST_CHARACTERS} characters")
        parser = _Parser(text)
        terms = parser.joined("or", 0)
        if parser.rest:
            parser.fail("`and` or `or`")
        if len(terms) > 2 * MOST_COMPARISONS - 1:
            raise InputError(f"`when` may have at most {MOST_COMPARISONS} comparisons")
        return cls(tuple(terms))

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(one.column for one in self.terms if isinstance(one, Comparison)))


class _Parser:
    def __init__(self, text: str) -> None:
        self._text, self.rest = text, text.strip()

    def fail(self, wanted: str) -> NoReturn:
        where = f"at {self.rest[:40]!r}" if self.rest else "at its end"
        raise InputError(f"{self._text!r}: expected {wanted} {where}")

    def joined(self, word: Literal["and", "or"], depth: int) -> list[Term]:
        """`and` binds more tightly than `or`."""
        terms = self.joined("and", depth) if word == "or" else self._single(depth)
        while self._takes(rf"{word}\b"):
            terms += [*(self.joined("and", depth) if word == "or" else self._single(depth)), word]
        return terms

    def _single(self, depth: int) -> list[Term]:
        if depth > _MOST_DEPTH:
            raise InputError(f"`when` may have brackets at most {_MOST_DEPTH} deep")
        if self._takes(r"not(?=[\s(])"):
            return list(map(_negated, self._single(depth + 1)))
        if not self._takes(r"\("):
            return [self._comparison()]
        terms = self.joined("or", depth + 1)
        if not self._takes(r"\)"):
            self.fail("a closing bracket")
        return terms

    def _comparison(self) -> Comparison:
        match = _NAME_FIRST.match(self.rest) or _NUMBER_FIRST.match(self.rest)
        if match is None or not math.isfinite(value := float(match["number"])):
            self.fail("a column compared with a number, such as temp > 90,")
        operator = "==" if match["operator"] == "=" else match["operator"]
        self.rest = self.rest[match.end() :].lstrip()
        operator = operator if match.re is _NAME_FIRST else _MIRRORED[operator]
        return Comparison(match["quoted"] or match["name"].strip(), operator, value)

    def _takes(self, pattern: str) -> bool:
        if match := re.match(pattern, self.rest, re.IGNORECASE):
            self.rest = self.rest[match.end() :].lstrip()
        return bool(match)


def _negated(term: Term) -> Term:
    if isinstance(term, Comparison):
        return Comparison(term.column, _OPPOSITES[term.operator], term.value)
    return "or" if term == "and" else "and"
