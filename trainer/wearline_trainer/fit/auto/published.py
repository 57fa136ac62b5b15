"""The four costlier published models as candidates of `auto`: which to try, and how far."""

import numpy as np

from wearline.models import build_filter
from wearline_trainer.fit import fitter
from wearline_trainer.fit.calibration import fit_uncalibrated
from wearline_trainer.lives import Fleet
from wearline_trainer.scoring.backtest import backtest
from wearline_trainer.scoring.validation import Validation
from wearline_trainer.work import Context

MODELS = ("right-time", "jump", "hsmm-sir", "hohsmm")

# Sizes at which one fit takes a second or two. They are counts, not times, so that the bundle does
# not depend on the machine. `hohsmm` takes longer than that on any history.
_MOST_STEPS = {"right-time": 40_000, "jump": 10_000}
_MOST_SQUARES = 2_000_000  # The work of `hsmm-sir` grows with the square of a life's length.
# A model whose CRPS on the first fold is more than this times the best could not clearly improve
# a blend, so it is spared the other folds. The value is a judgement.
_IN_REACH = 1.15


def cheap_for(fleet: Fleet) -> list[str]:
    lengths = fleet.ends + 1
    cheap = [model for model, most in _MOST_STEPS.items() if lengths.sum() <= most]
    return [*cheap, "hsmm-sir"] if (lengths**2).sum() <= _MOST_SQUARES else cheap


def is_in_reach(model: str, validation: Validation, to_beat: np.ndarray, context: Context) -> bool:
    """Whether one fit comes near the held-out forecasts `to_beat` [checks, LEVELS]."""
    fleet, checks = validation.fleet, validation.checks
    params = fit_uncalibrated(model, fitter(model).Settings(), context, validation.training(0))
    live, held = build_filter(model, params, fleet.horizon), np.flatnonzero(validation.folds == 0)
    ours = [backtest(live, fleet.lives[i], fleet.horizon, checks.rows[i]) for i in held]
    rows = np.flatnonzero(np.isin(checks.life, held))
    crps = [checks.crps(one, rows).sum() for one in (np.concatenate(ours), to_beat[rows])]
    return bool(crps[0] <= _IN_REACH * crps[1])
