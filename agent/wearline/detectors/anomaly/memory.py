"""What is remembered of healthy running: a bounded sample of its steps, and each sensor's traits.

A bundle holds one, and so does each asset that has learned. The baseline is always fitted to it.
"""

import hashlib
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np

from wearline.formats.params import Array, Params, require
from wearline.numerics.jit import kernel

MOST_ROWS = 512
LAGS = 3  # Each condition has so many running means, which stand for a sensor's lag behind it.
_LASTING_ROWS = 32
_GOLDEN = 0.6180339887498949


def _array(*shape: int | str, gaps: bool = False) -> Array:
    return Array(*shape, dtype=np.float32, gaps=gaps)


class Memory(Params):
    """The rows are in the order of time."""

    # The conditions, and then how far each of their running means is from them.
    inputs: Annotated[np.ndarray, _array("rows", "inputs")]
    values: Annotated[np.ndarray, _array("rows", "sensors", gaps=True)]
    # The part of each value that smoothing took out. It lets a sample show the smoothed deviations.
    wobble: Annotated[np.ndarray, _array("rows", "sensors", gaps=True)]
    ranks: Annotated[np.ndarray, _array("rows")]  # A full memory drops the rows of highest rank.
    share: float = 1.0  # New steps are sampled up to this rank, so that all times count alike.
    joined: int = 0  # So many of the last rows came after its first fit.
    gain: float  # the usual weight of a step in the smoothing
    ages: Annotated[np.ndarray, _array("sensors")]  # the steps of the calendar that it covers
    grain: Annotated[np.ndarray, _array("sensors")]  # the smallest change that a sensor can show
    # The correlation of successive residuals: 0 for noise, and near 1 for a sensor that wanders.
    persistence: Annotated[np.ndarray, _array("sensors")]
    frozen_after: Annotated[np.ndarray, _array("sensors")]  # equal values in a row; 0 for never
    counts_up: Annotated[np.ndarray, _array("sensors")]  # 1 for a counter, which is not watched
    reach: Annotated[np.ndarray, _array("sensors")]  # how far another machine's level may be
    # How far a sensor's band may reach from its first rows, by itself and beside the others.
    # It is 0 until the sensor is first fitted.
    ceiling: Annotated[np.ndarray, _array(2, "sensors")]

    def check(self) -> None:
        require(self.inputs.shape[1] % (1 + LAGS) == 0, "inputs", "has a wrong number of columns")
        require(len(self.ranks) >= 1, "ranks", "is empty")
        require(0 <= self.joined <= len(self.ranks), "joined")
        require(0 < self.gain <= 1, "gain")
        for name in ("ages", "grain", "persistence", "frozen_after", "reach", "ceiling"):
            require((getattr(self, name) >= 0).all(), name)

    @property
    def conditions(self) -> int:
        return self.inputs.shape[1] // (1 + LAGS)

    @cached_property
    def digest(self) -> bytes:
        return hashlib.sha256(self.packed()).digest()[:16]

    def rows(self, which: Any) -> Self:
        is_later = np.arange(len(self.ranks)) >= len(self.ranks) - self.joined
        rows = {name: getattr(self, name)[which] for name in _BY_ROW}
        return replace(self, **rows, joined=int(is_later[which].sum()))

    def with_rows(self, **more: np.ndarray) -> Self:
        rows = {name: np.r_[getattr(self, name), more[name]] for name in _BY_ROW}
        return replace(self, **rows, joined=self.joined + len(more["ranks"]))

    def thinned(self) -> tuple[Self, np.ndarray]:
        """With at most MOST_ROWS, and the rows that it kept."""
        order = np.argsort(self.ranks, kind="stable")
        if len(order) <= MOST_ROWS:
            return self, np.arange(len(order))
        kept = np.sort(order[:MOST_ROWS])
        return replace(self.rows(kept), share=float(self.ranks[order[MOST_ROWS]])), kept

    def of_sensors(self, places: np.ndarray) -> Self:
        """Its sensors at these places. It knows nothing of one whose place is −1."""
        known, found = places >= 0, dict[str, Any]()
        for name in (*_BY_SENSOR, "values", "wobble"):
            absent = 0.0 if name in _BY_SENSOR else np.nan
            found[name] = np.where(known, getattr(self, name)[..., places], absent)
        return replace(self, **found)


_BY_ROW = ("inputs", "values", "wobble", "ranks")
_BY_SENSOR = ("ages", "grain", "persistence", "frozen_after", "counts_up", "reach", "ceiling")


@kernel(allocates=False, inline=True)
def rank_of(number: float) -> float:
    """The ranks of successive steps spread evenly, and fall in step with no daily or weekly cycle."""
    return number * _GOLDEN % 1.0


def ranks_of(count: int) -> np.ndarray:
    """For a first memory. Some of its rows are never dropped, since later fits are held against them."""
    ranks = np.arange(count) * _GOLDEN % 1.0
    return np.where(ranks * count < _LASTING_ROWS, 0.0, ranks)
