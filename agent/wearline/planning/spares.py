"""How many parts a period will use.

Each asset uses its first at a known time, or when it fails. The new part may fail within the period
too, and so on. The fleet's count is a convolution, widened by the error that the forecasts share.
"""

import math
from collections.abc import Iterable

import numpy as np

from wearline.formats.bundle import Bundle
from wearline.models.age import AgeParams
from wearline.models.distribution import HAZARDS, LEVELS, WEIGHTS

MOST_LIVES = 300  # A period may hold this many lives of one asset, which bounds the work.
_DRAWS = 2000
_NEGLIGIBLE = 1e-9
_GUESSED_SHAPE = 3.0  # Weibull's, where only a typical life is known: the usual for wearing out


def new_life(bundle: Bundle) -> np.ndarray | None:
    """The quantiles of a new part's life, in the bundle's unit. None if nothing is known of it."""
    if bundle.age_only:
        curve = AgeParams.from_stored(bundle.age_only)
        # Past the longest record the last rate goes on, as it does in a forecast.
        pace = (curve.ages[-1] - curve.ages[-2]) / (curve.hazard[-1] - curve.hazard[-2])
        beyond = pace * np.maximum(HAZARDS - curve.hazard[-1], 0.0)
        return (np.interp(HAZARDS, curve.hazard, curve.ages) + beyond) * bundle.step
    if bundle.median_life is not None and not bundle.readings:  # The config guessed the life.
        return bundle.typical_life * bundle.step * (HAZARDS / math.log(2)) ** (1 / _GUESSED_SHAPE)
    return None


class Renewals:
    """The failures of new parts, one after another, for as far as `longest`."""

    def __init__(self, life: np.ndarray | None, longest: float) -> None:
        # sorted draws of the time of the first failure, and so on
        self._ends: list[np.ndarray] = []
        if life is not None:
            random, total = np.random.default_rng(0), np.zeros(_DRAWS)
            draws = np.interp((np.arange(_DRAWS) + 0.5) / _DRAWS, LEVELS, life)
            while (total := total + random.permutation(draws)).min() <= longest:
                self._ends.append(np.sort(total))
                if len(self._ends) > 4 * MOST_LIVES:
                    break

    def parts(self, first: np.ndarray, chance: float, window: float) -> np.ndarray:
        """P(an asset uses 0, 1, 2, … parts), if its first goes at the quantiles `first`.

        `chance` is that of the first going within the window.
        """
        left = window - first
        further = [WEIGHTS @ ends.searchsorted(left, "right") / _DRAWS for ends in self._ends]
        return -np.diff(np.minimum.accumulate([1.0, chance, *further, 0.0]))


def total(assets: Iterable[np.ndarray], trained_on: float = math.inf) -> tuple[float, int]:
    """The mean of the sum of these counts, and the least that is enough 19 times in 20.

    A model that was `trained_on` few failures is off for all assets at once. As with a mean that is
    known from a sample, the variance grows by the failures to come over those that were seen.
    """
    least, chances, expected, uncertain = 0, np.ones(1), 0.0, 0.0
    for own in assets:
        mean = float(own @ np.arange(len(own)))
        expected, uncertain = expected + mean, uncertain + mean - float(own[0] == 0)
        chances = np.convolve(chances, own)
        kept = np.flatnonzero(chances > _NEGLIGIBLE)
        least, chances = least + int(kept[0]), chances[kept[0] : kept[-1] + 1]
    variance = chances @ (least + np.arange(len(chances)) - expected) ** 2
    if (spread := math.sqrt(variance * max(uncertain, 0.0) / trained_on)) > 0:
        reach = math.ceil(4 * spread)
        shared = np.exp(-0.5 * (np.arange(-reach, reach + 1) / spread) ** 2)
        least, chances = least - reach, np.convolve(chances, shared)
    return expected, least + int(np.cumsum(chances / chances.sum()).searchsorted(0.95 - 1e-12))
