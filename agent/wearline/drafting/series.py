"""The readings from which a fleet's config is guessed, whether exported or heard."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

_FEW_ASSETS = 0.2  # A column that more of the assets lack is not one of the whole fleet.


@dataclass(frozen=True)
class Series:
    names: Sequence[str]
    times: list[np.ndarray]  # each asset's, in Unix seconds or as a count
    values: list[np.ndarray]  # each asset's [rows, names]; NaN is missing
    unit: str | None  # of a usage count; None for timestamps
    is_history: bool  # A minute on a broker does not show what a column can do, as an export does.

    @classmethod
    def of(
        cls,
        names: Sequence[str],
        rows: tuple[Sequence[str] | np.ndarray, np.ndarray, np.ndarray],
        unit: str | None,
        is_history: bool,
    ) -> "Series":
        """`rows` has the assets, times and values. A count may restart, so it keeps its order."""
        assets, times, values = rows
        numbers: dict[str, int] = {}
        codes = np.array([numbers.setdefault(one, len(numbers)) for one in assets])
        order = np.lexsort((codes,) if unit else (times, codes))
        own = np.split(order, np.cumsum(np.bincount(codes))[:-1])
        return cls(names, [times[k] for k in own], [values[k] for k in own], unit, is_history)

    def by_asset(self, name: str) -> list[np.ndarray]:
        """Each asset's values of a column, without the gaps."""
        return self._columns[name]

    def pooled(self, name: str) -> np.ndarray:
        return np.concatenate(self._columns[name])

    def lacking(self, name: str) -> int:
        """How many assets never have the column."""
        return sum(not len(own) for own in self._columns[name])

    def is_common(self, name: str) -> bool:
        return self.lacking(name) <= _FEW_ASSETS * len(self.values)

    @cached_property
    def _columns(self) -> dict[str, list[np.ndarray]]:
        return {
            name: [own[np.isfinite(own[:, place]), place] for own in self.values]
            for place, name in enumerate(self.names)
        }
