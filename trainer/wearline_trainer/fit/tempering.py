"""How much one step should count.

The hidden-state models take each step for independent evidence, but an asset that reads high
does so all its life. Raising the density to a power under 1 undoes the false certainty.
"""

import numpy as np

from wearline.models import load_filter
from wearline.models.base import Params
from wearline_trainer.lives import Fleet
from wearline_trainer.scoring.backtest import backtest
from wearline_trainer.scoring.validation import Checks

_POWERS = (1.0, 0.5, 0.25, 0.12, 0.06, 0.03)
_MOST_LIVES = 100


def choose_power(model: str, params: Params, fleet: Fleet) -> float:
    """The one with the least CRPS on the training lives."""
    ranked = sorted(fleet.lives, key=lambda life: not life.failed)
    some = fleet.subset(ranked[:: 1 + (len(ranked) - 1) // _MOST_LIVES])
    checks, scores = Checks(some), []
    for power in _POWERS:
        live = load_filter(model, params | {"power": power}, fleet.horizon)
        pairs = zip(some.lives, checks.rows, strict=True)
        forecasts = np.concatenate([backtest(live, life, fleet.horizon, at) for life, at in pairs])
        scores.append(checks.crps(forecasts).mean())
    return _POWERS[int(np.argmin(scores))]
