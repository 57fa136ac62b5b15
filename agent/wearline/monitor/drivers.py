"""The sensors behind an estimate: those that have worn the most, or that are least as expected."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from wearline.detectors.base import VIEWS, Explanation
from wearline.features.cursor import Cursors
from wearline.features.preparation import Preparation
from wearline.features.units import in_own_unit, nearest_regime
from wearline.monitor.engine import Engine, Snapshots
from wearline.monitor.lineup import Explained
from wearline.monitor.risk import with_counters
from wearline.numerics.jit import kernel

Driver = dict[str, Any]

_MOST_DRIVERS = 3  # as many as read well in one sentence
_OFF = 0.9  # An alert stands until its score is under this.
_LEAST_DRIVE = 0.25  # of the strongest driver's move; smaller ones would mostly be noise


def drivers(engine: Engine, snapshots: Snapshots, explained: list[Explained]) -> list[list[Driver]]:
    """A detector speaks when its score is high, and always in a fleet with no forecaster."""
    prep, cursors, names = engine.prep, snapshots.cursors, engine.bundle.schema.sensors
    cursor = cursors.cursor
    crossed = np.where(cursor["past_limit"], cursor["crossed_sensor"], -1).astype(np.int64)
    moved = [
        [
            {"sensor": names[int(sensor)], "value": value, "baseline": baseline}
            for sensor, value, baseline in row
            if sensor >= 0
        ]
        for row in _strongest(_wear(prep, cursors), crossed).tolist()
    ]
    for number, one in enumerate(explained):
        speaks = one.is_odd | (number == 0 and not engine.bundle.forecaster)
        for row, own in enumerate(_least_as_expected(names, one.sensors, slice(None))):
            moved[row] = own if speaks[row] else moved[row]
    return with_counters(engine.bundle, cursors.sensors, moved)


def component_drivers(engine: Engine, explained: list[Explained]) -> dict[str, list[list[Driver]]]:
    names = engine.bundle.schema.sensors
    return {
        component: _least_as_expected(names, explained[0].sensors, sensors)
        for component, sensors in engine.lineup.components.items()
    }


def _least_as_expected(names: Sequence[str], found: Explanation, among: Any) -> list[list[Driver]]:
    """Once a sensor is off, only those that are off are named."""
    moves = found.moves.copy()
    moves[0], moves[0][:, among] = 0.0, found.moves[0][:, among]
    is_off = moves[0] >= _OFF
    # Those that are off keep their order, but none is too weak to be named beside another.
    ranked = is_off * (2 - _OFF / np.maximum(moves[0], _OFF))
    moves[0] = np.where(is_off.any(axis=1, keepdims=True), ranked, moves[0])
    strongest = _strongest(moves, np.full(len(found.views), -1))
    return [
        [
            {
                "sensor": names[int(s)],
                "value": value,
                "baseline": usual,
                "off": VIEWS[views[int(s)]],
            }
            for s, value, usual in row
            if s >= 0
        ]
        for row, views in zip(strongest.tolist(), found.views.tolist(), strict=True)
    ]


@kernel()
def _wear(prep: Preparation, cursors: Cursors) -> np.ndarray:
    """[3, n, sensors] how far each has moved with wear, its value, and that at this life's start."""
    moves = np.empty((3, len(cursors.cursor), len(prep.wear)))
    conditions = np.empty(prep.regimes.shape[1])
    wear_when_new = prep.ageing[2, 0] if prep.ageing.shape[1] else 0.0
    for i in range(len(cursors.cursor)):
        cursor = cursors.cursor[i]
        for k in range(len(conditions)):
            condition = cursors.conditions[i, k].last
            conditions[k] = condition if math.isfinite(condition) else 0.0
        regime = nearest_regime(prep, conditions)
        for j in range(len(prep.wear)):
            now, baseline = cursors.sensors[i, j].smoothed, float(cursors.sensors[i, j].baseline)
            # A part that was first seen worn has no healthy start of its own.
            if cursor.age_offset > 0:
                baseline = prep.usual[j] + prep.wear[j] * wear_when_new
            moved = (now - baseline) * prep.wear[j]
            # Fault modes differ in sign, so a move the other way counts too.
            moves[0, i, j] = max(moved, -0.5 * moved)
            moves[1, i, j] = in_own_unit(prep, j, now, regime, conditions)
            moves[2, i, j] = in_own_unit(prep, j, baseline, regime, conditions)
            if cursor.past_limit and j == cursor.crossed_sensor:
                moves[1, i, j] = cursor.crossed + prep.center[j]
    return moves


@kernel()
def _strongest(moves: np.ndarray, first: np.ndarray) -> np.ndarray:
    """[n, _MOST_DRIVERS, 3] the sensor or −1, its value and its baseline.

    `first` [n] is a sensor that comes before all others, or −1.
    """
    count, sensors = moves.shape[1:]
    found, drive = np.full((count, _MOST_DRIVERS, 3), -1.0), np.empty(sensors)
    for i in range(count if sensors else 0):
        for j in range(sensors):
            is_known = math.isfinite(moves[1, i, j] + moves[2, i, j])
            drive[j] = moves[0, i, j] if is_known else 0.0
        least = max(_LEAST_DRIVE * drive.max(), 0.0)
        if first[i] >= 0 and math.isfinite(moves[2, i, first[i]]):
            drive[first[i]] = math.inf
        for place in range(_MOST_DRIVERS):
            j = int(drive.argmax())
            if drive[j] > least:
                now, then = moves[1, i, j], moves[2, i, j]
                # Round both values so that their difference has three significant digits.
                scale = 10.0 ** min(max(2 - np.floor(np.log10(abs(now - then))), 0.0), 22.0)
                found[i, place, 0], drive[j] = j, 0.0
                found[i, place, 1] = np.rint(now * scale) / scale
                found[i, place, 2] = np.rint(then * scale) / scale
    return found
