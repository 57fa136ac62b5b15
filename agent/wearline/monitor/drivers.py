"""The sensors behind an estimate: those that have worn the most, or that are least as expected."""

import math
from typing import Any

import numpy as np

from wearline.features.cursor import Cursors
from wearline.features.preparation import Preparation
from wearline.features.units import in_own_unit, nearest_regime
from wearline.monitor.engine import Engine, Snapshots
from wearline.monitor.lineup import Explanation
from wearline.monitor.risk import with_counters
from wearline.numerics.jit import kernel

Driver = dict[str, Any]

_MOST_DRIVERS = 3  # as many as read well in one sentence
_LEAST_DRIVE = 0.25  # of the strongest driver's move; smaller ones would mostly be noise


def drivers(
    engine: Engine, snapshots: Snapshots, explanations: list[Explanation]
) -> list[list[Driver]]:
    """A detector speaks when its score is high, and always in a fleet with no forecaster."""
    prep, cursors, names = engine.prep, snapshots.cursors, engine.bundle.schema.sensors
    moves = _wear(prep, cursors)
    for number, one in enumerate(explanations):
        speaks = one.is_odd | (number == 0 and not engine.bundle.forecaster)
        moves[:, speaks] = one.moves[:, speaks]
    moved = [
        [
            {"sensor": names[int(sensor)], "value": value, "baseline": baseline}
            for sensor, value, baseline in row
            if sensor >= 0
        ]
        for row in _strongest(prep, cursors, moves).tolist()
    ]
    return with_counters(engine.bundle, cursors.sensors, moved)


@kernel()
def _wear(prep: Preparation, cursors: Cursors) -> np.ndarray:
    """[3, n, sensors] how far each has moved with wear, its z, and its z at this life's start."""
    moves = np.empty((3, len(cursors.cursor), len(prep.wear)))
    wear_when_new = prep.ageing[2, 0] if prep.ageing.shape[1] else 0.0
    for i in range(len(cursors.cursor)):
        for j in range(len(prep.wear)):
            now, baseline = cursors.sensors[i, j].smoothed, float(cursors.sensors[i, j].baseline)
            # A part that was first seen worn has no healthy start of its own.
            if cursors.cursor[i].age_offset > 0:
                baseline = prep.usual[j] + prep.wear[j] * wear_when_new
            moved = (now - baseline) * prep.wear[j]
            # Fault modes differ in sign, so a move the other way counts too.
            moves[0, i, j], moves[1, i, j], moves[2, i, j] = max(moved, -0.5 * moved), now, baseline
    return moves


@kernel()
def _strongest(prep: Preparation, cursors: Cursors, moves: np.ndarray) -> np.ndarray:
    """[n, _MOST_DRIVERS, 3] the sensor or −1, its value and its baseline."""
    found, sensors = np.full((len(cursors.cursor), _MOST_DRIVERS, 3), -1.0), len(prep.wear)
    drive, conditions = np.empty(sensors), np.empty(prep.regimes.shape[1])
    for i in range(len(cursors.cursor) if sensors else 0):
        cursor = cursors.cursor[i]
        for k in range(len(conditions)):
            condition = cursors.conditions[i, k].last
            conditions[k] = condition if math.isfinite(condition) else 0.0
        for j in range(sensors):
            is_known = math.isfinite(moves[0, i, j] + moves[1, i, j] + moves[2, i, j])
            drive[j] = moves[0, i, j] if is_known else 0.0
        least, regime = _LEAST_DRIVE * drive.max(), nearest_regime(prep, conditions)
        crossed = cursor.crossed_sensor if cursor.past_limit else -1
        if crossed >= 0 and math.isfinite(moves[2, i, crossed]):
            drive[crossed] = math.inf
        for place in range(_MOST_DRIVERS):
            j = int(drive.argmax())
            if drive[j] > least:
                now = in_own_unit(prep, j, moves[1, i, j], regime, conditions)
                now = cursor.crossed + prep.center[j] if j == crossed else now
                then = in_own_unit(prep, j, moves[2, i, j], regime, conditions)
                # Round both values so that their difference has three significant digits.
                scale = 10.0 ** min(max(2 - np.floor(np.log10(abs(now - then))), 0.0), 22.0)
                found[i, place, 0], drive[j] = j, 0.0
                found[i, place, 1] = np.rint(now * scale) / scale
                found[i, place, 2] = np.rint(then * scale) / scale
    return found
