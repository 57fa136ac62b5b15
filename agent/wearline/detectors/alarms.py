"""The latch that turns a detector's score into an alert. Its state lies beside the detector's."""

import numpy as np

from wearline.features.latch import latch
from wearline.models.base import Layout, Steps, branch
from wearline.models.signals import Alarm
from wearline.numerics.jit import kernel

# Patience is the number of low scores in a row that clear the alarm. It grows each time that the
# alarm comes back, so that a score which hovers at its limit does not flap.
_FIELDS = ("on", "run", "patience", "score", "critical", "critical_run")
ON, _RUN, _PATIENCE, _SCORE, CRITICAL, _CRITICAL_RUN = range(len(_FIELDS))
_GROWTH, _MOST_PATIENCE = 3, 200
_A_DAY = (
    12.0  # A score that stands for a whole day is worth so many, or clearing would take months.
)
_FORGETTING = 0.998  # patience halves in 350 steps with no alarm


class AlarmLatch:
    def __init__(self, alarm: Alarm, day: float) -> None:
        """`day` is the steps in a day, or 0 on a usage clock."""
        limit = float(alarm.limit)
        limits = limit, alarm.clear_share * limit, alarm.critical * limit
        self._settings = *limits, alarm.raise_steps, alarm.clear_steps, day

    def fresh(self) -> tuple[np.ndarray, ...]:
        return (np.array([0, 0, 0, np.nan, 0, 0], np.float32),)

    def layout(self) -> Layout:
        return {"latch": {name: place for place, name in enumerate(_FIELDS)}}

    def take(self, part: np.ndarray, steps: Steps, scores: np.ndarray) -> None:
        scores = np.ascontiguousarray(scores, np.float64)
        _take(part, steps.source, steps.target, steps.elapsed, scores, *self._settings)


@kernel()
def _take(
    part: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    elapsed: np.ndarray,
    scores: np.ndarray,
    limit: float,
    clear_limit: float,
    critical_limit: float,
    raise_steps: int,
    clear_steps: int,
    day: float,
) -> None:
    """A score counts only at the next step, so no reading of an open step can flip the alarm."""
    for i in range(len(scores)):
        state = branch(part, source[i], target[i])
        score, state[_SCORE], was_on = state[_SCORE], scores[i], state[ON] > 0
        if np.isnan(score):
            continue
        worth = min(max(_A_DAY * elapsed[i] / day, 1.0), _A_DAY) if day else 1.0
        state[_PATIENCE] *= 1.0 if was_on else _FORGETTING**worth
        raises, clears, run = score > limit, score < clear_limit, int(state[_RUN])
        patience = state[_PATIENCE] / worth
        state[ON], state[_RUN] = latch(was_on, run, raises, clears, raise_steps, patience)
        if state[ON] and not was_on:
            state[_PATIENCE] = min(clear_steps + _GROWTH * state[_PATIENCE], _MOST_PATIENCE)
        # An alarm that has become critical stays so until it ends.
        was_critical, run = state[CRITICAL] > 0, int(state[_CRITICAL_RUN])
        is_far = score > critical_limit
        is_far, state[_CRITICAL_RUN] = latch(was_critical, run, is_far, False, raise_steps, 1.0)
        state[CRITICAL] = is_far and state[ON] > 0
