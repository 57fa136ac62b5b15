"""Which sensors have left their relation with the others.

Correlated sensors all seem to be off when one is. So they are set aside one at a time, the worst
first, until the rest agree.
"""

import numpy as np

from wearline.detectors.anomaly.baseline import Baseline
from wearline.detectors.anomaly.track import JOINT
from wearline.numerics.jit import kernel

_MOST_PICKED = 6
_AS_BAD = 0.7  # Of sensors that are this near the worst, the one that has itself moved is blamed.


@kernel()
def weigh_relations(
    base: Baseline, watches: np.ndarray, aside: np.ndarray, rooms: np.ndarray, sides: np.ndarray
) -> None:
    """Give each sensor the deviation that the others imply, and its score for its distance from that.

    The sensors that are `aside` tell nothing of the others. More are added to them here.
    """
    deviations, ratios = np.empty(len(watches)), np.zeros(len(watches))
    was_aside = aside.copy()
    for picked in range(_MOST_PICKED + 1):
        _impute(base, watches, aside, deviations)
        worst = 0.0
        for s in range(len(watches)):
            distance = 0.0
            for other in range(len(watches)):
                distance += base.coupling[s, other] * deviations[other]
            watches[s].implied = deviations[s] - distance
            ratios[s] = 0.0 if aside[s] else distance / rooms[s]
            worst = max(worst, abs(ratios[s]))
        if worst <= 1 or picked == _MOST_PICKED:
            break
        blamed, most = 0, -np.inf
        for s in range(len(watches)):
            moved = watches[s].deviation / watches[s].room * np.sign(ratios[s])
            if abs(ratios[s]) >= max(_AS_BAD * worst, 1.0) and moved > most:
                blamed, most = s, moved
        aside[blamed] = True
    for s in range(len(watches)):
        if not was_aside[s]:
            _note(watches, s, (watches[s].deviation - watches[s].implied) / rooms[s], sides[s])


@kernel(allocates=False, inner=True)
def _note(watches: np.ndarray, s: int, ratio: float, side: int) -> None:
    """A relation can be very close, so its score stays under 2, and only a far value is critical."""
    watch, score = watches[s], abs(ratio) if abs(ratio) <= 1 else 2 - 1 / abs(ratio)
    watch.excess = max(watch.excess, score)
    if ratio * side >= 0 and score > watch.score:
        watch.score, watch.view = score, JOINT


@kernel(inner=True)
def _impute(base: Baseline, watches: np.ndarray, aside: np.ndarray, found: np.ndarray) -> None:
    """The deviations, where those that are aside take what the rest imply."""
    unknown, count = np.empty(len(watches), np.int64), 0
    for s in range(len(watches)):
        found[s], unknown[count] = 0.0 if aside[s] else watches[s].deviation, s
        count += aside[s] and base.room[s] > 0
    if count == 0:
        return
    system = np.zeros((count, count + 1))
    for a in range(count):
        for s in range(len(watches)):
            system[a, count] -= base.coupling[unknown[a], s] * found[s]
        for b in range(count):
            system[a, b] = base.coupling[unknown[a], unknown[b]]
    # Gauss-Jordan needs no pivoting, as the rows are those of a positive definite matrix.
    for a in range(count):
        pivot = system[a, a]
        for column in range(a, count + 1):
            system[a, column] /= pivot
        for b in range(count):
            factor = system[b, a] if b != a else 0.0
            for column in range(a, count + 1):
                system[b, column] -= factor * system[a, column]
    for a in range(count):
        found[unknown[a]] = system[a, count] if np.isfinite(system[a, count]) else 0.0
