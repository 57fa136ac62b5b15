"""Holding one step against the baseline.

A sensor's score is the largest of three: its smoothed deviation over its room, its distance from
what the others imply over the room for that, and how roughly it moves. A component's score is that
of its worst sensor.
"""

from typing import NamedTuple

import numpy as np

from wearline.detectors.anomaly.baseline import Baseline
from wearline.detectors.anomaly.relations import weigh_relations
from wearline.detectors.anomaly.smoothing import gain_after
from wearline.detectors.anomaly.track import OWN, ROUGH, Level, Watch
from wearline.numerics.jit import kernel

GLITCH_STEPS = 2  # A spike may last this long, as in `features/guards.py`.
_MOST_BEHIND = 2.0  # The deviation is never more jumps than this behind a value.
_ROUGHNESS_GAIN = 0.05
FIRST_VALUES = 3  # So many values set a level whatever they are, and later ones must be near it.
_LEVEL_DOUBT = 1.3  # jumps, over the root of the values behind a level
_LARGEST = 1e30  # The state holds float32.


class Settings(NamedTuple):
    groups: np.ndarray  # [sensors] each one's component
    sides: np.ndarray  # [sensors] 1 if only a rise is harmful, −1 if only a fall is, and else 0
    narrowing: float  # divides every room
    day: float  # the steps in a day on a wall clock, and else 0
    after_start: float  # in steps
    learn: float
    keep_learning: float
    year: float


class Moment(NamedTuple):
    """What all the sensors of one step share."""

    time: float
    weight: float  # A step that is still open, or thinly filled, is noisier and counts for less.
    is_new: bool  # whether the asset has yet to learn from it


@kernel(allocates=False, inner=True)
def take_value(
    base: Baseline, settings: Settings, now: Moment, s: int, watch: Watch, own: Level, value: float
) -> bool:
    """Returns whether the value went into the deviation. `watch.expected` is for this step."""
    watch.repeats = watch.repeats + 1 if value == watch.value else 0
    watch.frozen = 0 < base.frozen_after[s] <= watch.repeats
    gap, watch.value, watch.time = now.time - watch.time, value, now.time
    residual = min(max(value - watch.expected, -_LARGEST), _LARGEST)
    jump = base.jump[s] / np.sqrt(now.weight)
    change = min(abs(residual - watch.residual) * np.sqrt(now.weight), 2 * base.jump[s])
    watch.change += _ROUGHNESS_GAIN * now.weight * (change - watch.change)
    watch.residual = residual
    if abs(residual - watch.deviation) > jump:
        way = 1 if residual > watch.deviation else -1
        watch.leaps = way * min(max(way * watch.leaps, 0) + 1, GLITCH_STEPS + 1)
        if abs(watch.leaps) <= (1 if gap > GLITCH_STEPS + 1 else GLITCH_STEPS):
            return False
    else:
        watch.leaps = 0
    if now.is_new and own.count < own.wanted:
        residual = _settle(watch, own, residual, jump)
    if watch.leaps and abs(residual) < min(jump, abs(watch.deviation)):
        watch.deviation = residual  # A fault that has ended is forgotten at once.
    watch.deviation += now.weight * gain_after(gap, settings.day) * (residual - watch.deviation)
    behind = _MOST_BEHIND * jump
    watch.deviation = min(max(watch.deviation, residual - behind), residual + behind)
    return True


@kernel(allocates=False, inner=True)
def _settle(watch: Watch, own: Level, residual: float, jump: float) -> float:
    """Move the level toward this value, and return the residual from the new level."""
    error = residual + own.level - watch.implied - own.estimate
    own.count += 1
    if own.count <= FIRST_VALUES or abs(error) <= jump:
        own.estimate += error / own.count
    moved = min(max(own.estimate, own.low), own.high) - own.level
    own.level += moved
    watch.expected += moved
    watch.residual -= moved
    return residual - moved


@kernel()
def weigh(
    base: Baseline, settings: Settings, watches: np.ndarray, levels: np.ndarray, doubts: np.ndarray
) -> None:
    """Give each sensor its score. `doubts` widen the rooms, in the sensors' own units."""
    aside, rooms = np.zeros(len(watches), np.bool_), np.empty(len(watches))
    for s in range(len(watches)):
        watch, own = watches[s], levels[s]
        if not base.room[s] > 0:
            watch.score, watch.excess, aside[s] = 0.0, 0.0, True
            continue
        # A level that is held at its bound is not in doubt.
        unsure = (
            (_LEVEL_DOUBT * base.jump[s]) ** 2 / max(own.count, 1) * (own.level == own.estimate)
        )
        watch.room = (np.sqrt(base.room[s] ** 2 + unsure) + doubts[s]) / settings.narrowing
        rooms[s] = (np.sqrt(base.joint_room[s] ** 2 + unsure) + doubts[s]) / settings.narrowing
        size = min(abs(watch.deviation) / watch.room, _LARGEST)
        watch.score, watch.view = size if watch.deviation * settings.sides[s] >= 0 else 0.0, OWN
        rough = watch.change * settings.narrowing / (base.roughness[s] + doubts[s])
        if rough > watch.score and watch.score <= 1:
            watch.score, watch.view = rough, ROUGH
        watch.excess = max(size, rough)
        is_unsteady = watch.unseen > GLITCH_STEPS or watch.frozen or own.count < own.wanted
        aside[s] = size > 1 or is_unsteady
    weigh_relations(base, watches, aside, rooms, settings.sides)
