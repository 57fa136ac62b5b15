"""What a bundle keeps of how conditions speed up wear. `planning/acceleration.py` applies it."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

_FORMS = ("linear", "log", "square", "word")
_NUMBERS = ("effects", "covariance", "usual", "usual_pace", "own_share")


class Term(NamedTuple):
    column: int  # the place among the schema's conditions
    form: str
    center: float  # for the form `word`, the word's place in the schema
    scale: float

    def of(self, conditions: np.ndarray) -> np.ndarray:
        values = conditions[:, self.column]
        if self.form == "word":
            return (np.rint(values) == self.center) / self.scale
        if self.form == "log":
            return np.log(np.maximum(values / self.center, 1e-6)) / self.scale
        return ((values - self.center) / self.scale) ** (2 if self.form == "square" else 1)


class Seen(NamedTuple):
    """What the history held of one condition."""

    low: float
    high: float
    least_mean: float  # the lowest mean that any one life had
    most_mean: float
    gap_low: float  # the ends of the widest gap between its values
    gap_high: float
    doubt: str | None  # why its effect cannot be told


def design(terms: list[Term], conditions: np.ndarray) -> np.ndarray:
    """[rows, terms] the value of each term under each row of conditions."""
    return np.array([term.of(conditions) for term in terms]).reshape(-1, len(conditions)).T


@dataclass(frozen=True)
class Acceleration:
    seen: list[Seen]  # for each condition
    terms: list[Term]
    effects: np.ndarray  # [terms]
    covariance: np.ndarray  # [terms, terms]
    usual: np.ndarray  # [terms] their means in the fleet
    usual_pace: float  # the logarithm of the fleet's mean pace of wear
    # A forecast of format 2 assumes a blend of the asset's past pace and the fleet's. This is the
    # asset's weight. Later bundles have 1, and follow the pace by `models/duty.py`.
    own_share: float

    def to_stored(self) -> dict[str, Any]:
        content = {name: np.asarray(getattr(self, name)).tolist() for name in _NUMBERS}
        return content | {
            "seen": [one._asdict() for one in self.seen],
            "terms": [one._asdict() for one in self.terms],
        }

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> Self:
        numbers: dict[str, Any] = {name: np.array(stored[name], float) for name in _NUMBERS}
        seen = [Seen(**one) for one in stored["seen"]]
        return cls(seen, [Term(**one) for one in stored["terms"]], **numbers)

    def check(self, conditions: int) -> None:
        count = len(self.terms)
        numbers = [getattr(self, name) for name in _NUMBERS]
        figures = np.array([one[:-1] for one in self.seen], float)
        if (
            [one.size for one in numbers] != [count, count**2, count, 1, 1]
            or [one.ndim for one in numbers] != [1, 2 if count else 1, 1, 0, 0]
            or len(self.seen) != conditions
            or not all(np.isfinite(one).all() for one in (figures, *numbers))
            or not all(
                term.column in range(conditions) and term.form in _FORMS and term.scale > 0
                for term in self.terms
            )
            or not np.isfinite(design(self.terms, np.ones((1, conditions)))).all()
        ):
            raise ValueError("its effects of conditions do not fit its conditions")
