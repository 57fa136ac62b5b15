"""Holding one step against the baseline.

A sensor's score is the largest of four: its smoothed deviation over its room, its distance from what
the others imply over the room for that, how far it has leapt, and how roughly it moves. A
component's score is that of its worst sensor.
"""

from typing import NamedTuple

import numpy as np

from wearline.detectors.anomaly.baseline import Baseline
from wearline.detectors.anomaly.relations import weigh_relations
from wearline.detectors.anomaly.smoothing import gain_after
from wearline.detectors.anomaly.track import OWN, ROUGH, SUDDEN, Level, Watch
from wearline.numerics.jit import kernel

GLITCH_STEPS = 2  # A spike may last this long, as in `features/guards.py`.
_SUDDEN = 2.5  # A leap of so many jumps scores 1, however much room its sensor has for slow wander.
CLEAR = 0.9  # An alarm stands until its score is under this.
_ROUGHNESS_GAIN = 0.05
FIRST_VALUES = 3  # So many values set a level whatever they are, and later ones must be near it.
_LEVEL_DOUBT = 1.3  # jumps, over the root of the values behind a level
_NOISE_ROOM = 0.4  # Smoothed noise needs this share of a jump as room.
_LARGEST = 1e30  # The state holds float32.


class Settings(NamedTuple):
    groups: np.ndarray  # [sensors] each one's component
    sides: np.ndarray  # [sensors] 1 if only a rise is harmful, −1 if only a fall is, and else 0
    narrowing: float  # divides every room
    day: float  # the steps in a day on a wall clock, and else 0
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
    usual = max(base.jump[s], own.jump)
    jump, change = usual / np.sqrt(now.weight), abs(residual - watch.residual) * np.sqrt(now.weight)
    watch.change += _ROUGHNESS_GAIN * now.weight * (min(change, 2 * usual) - watch.change)
    watch.noise += _ROUGHNESS_GAIN * now.weight * (min(change, 100 * usual) - watch.noise)
    watch.residual = residual
    has_leapt = abs(residual - watch.deviation) > jump
    if has_leapt:
        way = 1 if residual > watch.deviation else -1
        watch.leaps = way * (max(way * watch.leaps, 0) + 1)
        if abs(watch.leaps) <= (1 if gap > GLITCH_STEPS + 1 else GLITCH_STEPS):
            return False
    if now.is_new and own.count < own.wanted:
        residual = _settle(watch, own, residual, jump)
    # A leap of two jumps that has lasted is taken whole, so a fault shows its size at once.
    gain = now.weight * gain_after(gap, settings.day)
    gain = min(max(gain, abs(residual - watch.deviation) / jump - 1), 1.0)
    watch.deviation += gain * (residual - watch.deviation)
    watch.leaps = (GLITCH_STEPS + 1) * np.sign(watch.leaps) * (has_leapt and gain < 1)
    if now.is_new:
        _come_back(base.room[s], settings.sides[s], watch, own)
    if not watch.is_anchored:  # Nothing is known of where it stood before.
        watch.anchor, watch.is_anchored = watch.deviation, True
    elif _leap(base, settings, s, watch, own) < CLEAR:
        watch.anchor += gain * (watch.deviation - watch.anchor)
    return True


@kernel(allocates=False, inner=True)
def _leap(base: Baseline, settings: Settings, s: int, watch: Watch, own: Level) -> float:
    """The score of a sudden move. One that ends a deviation of half the room is only a recovery."""
    away = abs(watch.deviation - watch.anchor)
    if abs(watch.anchor) > base.room[s] / 2:
        away = min(away, abs(watch.deviation))
    return away * settings.narrowing / (_SUDDEN * max(base.jump[s], own.jump) + watch.doubt)


@kernel(allocates=False, inner=True)
def _come_back(room: float, side: int, watch: Watch, own: Level) -> None:
    """Undo a level on the harmful side once the sensor has left it, or the way back there is unseen."""
    if own.level * side > 0 and -watch.deviation * side > room and own.count >= own.wanted:
        back = side * min(own.level * side, -watch.deviation * side)
        own.level -= back
        own.estimate, own.home = own.level, side * min(own.home * side, own.level * side)
        watch.expected -= back
        watch.residual += back
        watch.deviation += back
        watch.anchor = watch.deviation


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
def weigh(base: Baseline, settings: Settings, watches: np.ndarray, levels: np.ndarray) -> None:
    """Give each sensor its score."""
    aside, rooms = np.zeros(len(watches), np.bool_), np.empty(len(watches))
    for s in range(len(watches)):
        watch, own = watches[s], levels[s]
        if not base.room[s] > 0:
            watch.score, watch.excess, aside[s] = 0.0, 0.0, True
            continue
        # A level that is held at its bound is not in doubt.
        is_free = own.level == own.estimate
        jump = max(base.jump[s], own.jump)
        unsure = is_free * _LEVEL_DOUBT * jump / np.sqrt(max(own.count, 1.0))
        unsure = np.hypot(unsure, _NOISE_ROOM * own.jump)
        watch.room = (np.hypot(base.room[s], unsure) + watch.doubt) / settings.narrowing
        rooms[s] = (np.hypot(base.joint_room[s], unsure) + watch.doubt) / settings.narrowing
        size = min(abs(watch.deviation) / watch.room, _LARGEST)
        leap = min(_leap(base, settings, s, watch, own), 2.0)
        is_sudden = size < CLEAR <= leap
        size, way = max(size, leap), watch.deviation - is_sudden * watch.anchor
        watch.score = size if way * settings.sides[s] >= 0 else 0.0
        watch.view = SUDDEN if is_sudden else OWN
        rough = watch.change * settings.narrowing / (jump + watch.doubt)
        if rough > watch.score and watch.score <= 1:
            watch.score, watch.view = rough, ROUGH
        watch.excess = max(size, rough)
        is_unsteady = watch.unseen > GLITCH_STEPS or watch.frozen or own.count < own.wanted
        aside[s] = size > 1 or is_unsteady
    weigh_relations(base, watches, aside, rooms, settings.sides)
