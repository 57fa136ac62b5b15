"""Which snapshots need a forecast before the rules are judged. A forecast is most of a step's cost.

One is always made for the record, about 100 times in a life. If it was far from every rule, the steps
until the next such one need none, for as long as nothing happens that could move it that far. An
estimate that is published or quoted in an alert is made when it is asked for, so it is never old.
"""

import numpy as np

from wearline.features.cursor import Cursor
from wearline.features.steps import BASELINE_STEPS
from wearline.monitor.state.table import Arrays
from wearline.monitor.worklist import STEP_CLOSED, WATCHED
from wearline.numerics.jit import kernel

_USUAL_CHANGES = 3.0  # A level of wear that is further than this from its mean is a surprise.


@kernel()
def needing_forecasts(
    table: Arrays, snapshots: np.ndarray, logged: np.ndarray, unsettled: np.ndarray, has_rules: bool
) -> np.ndarray:
    """Their places. `logged` and `unsettled` have a flag for each snapshot."""
    needs = np.zeros(len(snapshots), np.bool_)
    for i in range(len(snapshots)):
        asset, reason = table.assets[snapshots[i].slot], snapshots[i].reason
        if has_rules and reason != WATCHED:
            is_calm = _is_calm(table.cursors.cursor[i]) and not (unsettled[i] or logged[i])
            asset.is_far = asset.is_far and is_calm
            needs[i] = not asset.is_far
        needs[i] |= logged[i]
        if not needs[i] and reason != STEP_CLOSED:
            asset.has_forecast = False
    return np.flatnonzero(needs)


@kernel(allocates=False, inner=True)
def _is_calm(cursor: Cursor) -> bool:
    """Whether the step is like those before it. It is not where no level of wear is followed."""
    if cursor.past_limit or cursor.failed or cursor.blind or cursor.unfamiliar_score > 0:
        return False
    if cursor.restarts_model or cursor.fallen_steps > 0 or not np.isnan(cursor.doubted_age):
        return False
    # A model that has seen only a few steps swings widely from one to the next.
    if min(cursor.usable_steps, cursor.last_step) <= BASELINE_STEPS:
        return False
    return abs(cursor.level - cursor.held_level) <= _USUAL_CHANGES * cursor.level_change
