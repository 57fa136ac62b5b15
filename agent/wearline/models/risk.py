"""The chance of failing within a horizon, for fleets in which that chance is mostly small."""

import numpy as np

from wearline.models.distribution import LEVELS, probability_within
from wearline.numerics.jit import kernel


@kernel()
def chances_within(quantiles: np.ndarray, times: np.ndarray) -> np.ndarray:
    """`probability_within` for each row, but rising from 0 to the first level.

    In a fleet that seldom fails, most assets are below that level, and so are many of the failures.
    """
    chances = np.empty(len(times))
    for i in range(len(times)):
        if 0 <= times[i] < quantiles[i, 0]:
            chances[i] = LEVELS[0] * times[i] / quantiles[i, 0]
        else:
            chances[i] = probability_within(quantiles[i], times[i])
    return chances
