"""Linear models of running features, one at each of several ages (the knots).

Trees can only repeat what similar assets did. A regression among assets of one age adds up many
weak signals, which is most of what can be known early in life.
"""

from typing import Annotated

import numpy as np

from wearline.formats.params import Array, Params, require_rising
from wearline.numerics.interpolation import locate_clamped
from wearline.numerics.jit import kernel


class Lines(Params):
    """Features and scores are clipped to the ranges seen in training, so nothing extrapolates."""

    ages: Annotated[np.ndarray, Array("lines")]
    low: Annotated[np.ndarray, Array("lines", "features", dtype=np.float32)]
    high: Annotated[np.ndarray, Array("lines", "features", dtype=np.float32)]
    slopes: Annotated[np.ndarray, Array("lines", "features", dtype=np.float32)]
    levels: Annotated[np.ndarray, Array("lines", 3)]  # the score at `low`; its least; its most

    def check(self) -> None:
        require_rising(self.ages, "ages")

    def scores(self, table: np.ndarray) -> np.ndarray:
        """Score features [n, …], whose first is the age, between the two nearest ages' lines."""
        return _scores(table, self.ages, self.low, self.high, self.slopes, self.levels)


@kernel(vectorise=True)
def _scores(
    table: np.ndarray,
    ages: np.ndarray,
    lows: np.ndarray,
    highs: np.ndarray,
    all_slopes: np.ndarray,
    levels: np.ndarray,
) -> np.ndarray:
    scores = np.zeros(len(table))
    for i in range(len(table)):
        row = table[i]
        j, share = locate_clamped(ages, row[0])
        for k in range(j - 1, j + 1):
            low, high, slopes = lows[k], highs[k], all_slopes[k]
            score, least, most = levels[k]
            for feature in range(len(row)):
                rise = min(max(row[feature], low[feature]), high[feature]) - low[feature]
                score += np.float64(slopes[feature]) * rise
            scores[i] += (share if k == j else 1.0 - share) * min(max(score, least), most)
    return scores
