"""Tempering the likelihood: how much one step should count.

The hidden-state models take each step for independent evidence, but an asset that reads high
does so all its life. Raising the density to a power under 1 undoes the false certainty.
"""

from collections.abc import Callable

import numpy as np

from wearline.models.base import Filter
from wearline_trainer.lives import Fleet
from wearline_trainer.scoring.validation import Checks

_POWERS = (1.0, 0.5, 0.25, 0.12, 0.06, 0.03)  # each about half of the one before
_MOST_LIVES = 100  # bounds the time; plenty to choose among six


def choose_power(with_power: Callable[[float], Filter], fleet: Fleet) -> float:
    """The power that gives the least CRPS on the training lives."""
    ranked = sorted(fleet.lives, key=lambda life: not life.failed)
    checks = Checks(fleet.subset(ranked[:: 1 + (len(ranked) - 1) // _MOST_LIVES]))
    scores = [checks.crps(checks.forecasts(with_power(power))).mean() for power in _POWERS]
    return _POWERS[int(np.argmin(scores))]
