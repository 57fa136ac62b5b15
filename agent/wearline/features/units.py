"""Standardised values, turned back into their sensors' own units."""

import math

import numpy as np

from wearline.features.preparation import Preparation
from wearline.numerics.jit import kernel


@kernel()
def in_own_units(prep: Preparation, values: np.ndarray, duty: np.ndarray) -> np.ndarray:
    """The values [steps, sensors] as the sensors would read under each step's mean conditions."""
    found, conditions = np.full(values.shape, np.nan), np.empty(duty.shape[1])
    for i in range(len(values)):
        for k in range(len(conditions)):
            conditions[k] = duty[i, k] if math.isfinite(duty[i, k]) else 0.0
        regime = nearest_regime(prep, conditions)
        for s in range(values.shape[1]):
            if not np.isnan(values[i, s]):
                found[i, s] = in_own_unit(prep, s, values[i, s], regime, conditions)
    return found


@kernel(allocates=False, inner=True)
def nearest_regime(prep: Preparation, conditions: np.ndarray) -> int:
    nearest, least = 0, np.inf
    for regime in range(len(prep.regimes)):
        distance = 0.0
        for k in range(len(conditions)):
            distance += (conditions[k] - prep.regimes[regime, k]) ** 2
        if distance < least:
            nearest, least = regime, distance
    return nearest


@kernel(allocates=False, inner=True)
def in_own_unit(
    prep: Preparation, sensor: int, z: float, regime: int, conditions: np.ndarray
) -> float:
    """A standardised value as the sensor would read under these conditions."""
    value = prep.means[regime, sensor] + prep.scales[regime, sensor] * z
    for k in range(len(conditions)):
        value += conditions[k] * (prep.slopes[k, sensor] + conditions[k] * prep.curves[k, sensor])
    return math.exp(min(value, 300.0)) if prep.logs[sensor] > 0 else value
