"""A health index measured from the asset's own start.

Assets start at different levels but fail at about the same one. A hidden-state model would take
a high start for a late state, so the index is stretched to start where the fleet does:

    levelled = start + (end − start) (y − own start) / (end − own start)

The own start is the mean of the first `steps` steps. The result may then be smoothed.
"""

from typing import Any, ClassVar

import numpy as np

from wearline.formats.params import Params, require
from wearline.formats.versioned import Versioned
from wearline.numerics.jit import kernel

# An asset is taken to have at least this share of the fleet's way from start to end before it, so
# that one which starts near the end is not stretched without bound. The value is a judgement.
_LEAST_ROOM: Versioned[float] = 0.4
_OFFSET, _COUNT, _SMOOTHED = range(3)  # places in the state


class Levelling(Params):
    start: float  # the fleet's usual index when new
    end: float  # the fleet's usual index at failure
    steps: float
    span: float  # of the exponential smoothing, in steps; 1 for none

    def check(self) -> None:
        require(self.end > self.start, "end", "is not above the start")
        require(self.span >= 1, "span")


class Leveller:
    """With no params it changes nothing, as in the papers, and only remembers the index."""

    FIELDS: ClassVar[dict[str, int | slice]] = {
        "offset": _OFFSET,
        "count": _COUNT,
        "smoothed": _SMOOTHED,
    }

    def __init__(self, params: Levelling | None) -> None:
        self.numbers = (params.start, params.end, params.steps, params.span) if params else None

    def fresh(self) -> np.ndarray:
        """The own start's offset and its count; the smoothed offset from the fleet's start."""
        return np.zeros(3)

    def update(self, memory: np.ndarray, steps: Any, index: np.ndarray) -> np.ndarray:
        if self.numbers is None:
            _remember(memory, steps.source, steps.target, np.ascontiguousarray(index))
            return index
        moves = (steps.source, steps.target, steps.index, steps.elapsed)
        return _update(memory, *moves, np.ascontiguousarray(index), *self.numbers)

    def latest(self, memory: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """What `update` last gave, other than NaN; NaN if there was no reading yet."""
        smoothed = memory[rows, _SMOOTHED]
        seen = (memory[rows, _COUNT] > 0) | (smoothed != 0)
        return np.where(seen, smoothed + (self.numbers[0] if self.numbers else 0.0), np.nan)


@kernel(allocates=False)
def _remember(
    memory: np.ndarray, source: np.ndarray, target: np.ndarray, index: np.ndarray
) -> None:
    for i in range(len(index)):
        before, after, known = memory[source[i]], memory[target[i]], not np.isnan(index[i])
        after[_COUNT] = before[_COUNT] + known
        after[_SMOOTHED] = index[i] if known else before[_SMOOTHED]


@kernel()
def _update(
    memory: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    number: np.ndarray,
    elapsed: np.ndarray,
    index: np.ndarray,
    start: float,
    end: float,
    steps: float,
    span: float,
) -> np.ndarray:
    levelled = np.full(len(index), np.nan)
    for i in range(len(index)):
        before, after = memory[source[i]], memory[target[i]]
        offset, count, smoothed = before[_OFFSET], before[_COUNT], before[_SMOOTHED]
        if not np.isnan(index[i]):
            if number[i] <= steps:
                count += 1
                offset += (index[i] - start - offset) / count
            room = max(1.0 - offset / (end - start), _LEAST_ROOM)
            kept = ((span - 1) / (span + 1)) ** max(elapsed[i], 1)
            smoothed = kept * smoothed + (1 - kept) * (index[i] - start - offset) / room
            levelled[i] = start + smoothed
        after[_OFFSET], after[_COUNT], after[_SMOOTHED] = offset, count, smoothed
    return levelled
