"""The running means that fitting and scoring must make alike."""

import numpy as np

from wearline.detectors.anomaly.memory import LAGS
from wearline.formats.versioned import Versioned
from wearline.numerics.jit import kernel

# A deviation is smoothed over about ten values, or over fewer if they are hours apart.
LEAST_GAIN: Versioned[float] = 0.1
MOST_GAIN: Versioned[float] = 0.3
# Running means over 2.5, 8 and 25.6 steps stand in, between them, for any lag of up to a few dozen.
QUICKEST_LAG: Versioned[float] = 2.5
LAG_RATIO: Versioned[float] = 3.2


@kernel(allocates=False, inner=True)
def gain_after(gap: float, day: float) -> float:
    """A value's weight in the deviation. `day` is the steps in a day, or 0 on a usage clock."""
    return min(max(gap / day, LEAST_GAIN), MOST_GAIN) if day > 0 and gap > 0 else LEAST_GAIN


@kernel(allocates=False, inner=True)
def fill_inputs(lags: np.ndarray, duty: np.ndarray, inputs: np.ndarray) -> None:
    """Move the running means on by one step, and give that step's inputs."""
    count = len(duty)
    for k in range(count):
        inputs[k] = duty[k]
        for lag in range(LAGS):
            at = lag * count + k
            before = duty[k] if np.isnan(lags[at]) else lags[at]
            lags[at] = before + (duty[k] - before) / (QUICKEST_LAG * LAG_RATIO**lag)
            inputs[count + at] = lags[at] - duty[k]


@kernel()
def inputs_of(duty: np.ndarray) -> np.ndarray:
    """[steps, inputs] from the conditions of one life's steps."""
    inputs = np.empty((len(duty), (1 + LAGS) * duty.shape[1]))
    lags = np.full(LAGS * duty.shape[1], np.nan)
    for i in range(len(duty)):
        fill_inputs(lags, duty[i], inputs[i])
    return inputs


@kernel()
def smoothed(residuals: np.ndarray, times: np.ndarray, day: float) -> tuple[np.ndarray, float]:
    """The deviations [steps, sensors] of one life, and the mean gain."""
    found, total, count = np.full(residuals.shape, np.nan), LEAST_GAIN, 1
    for s in range(residuals.shape[1]):
        deviation, time = 0.0, np.nan
        for i in range(len(residuals)):
            if not np.isnan(residuals[i, s]):
                gain = gain_after(times[i] - time, day)
                deviation, time = deviation + gain * (residuals[i, s] - deviation), times[i]
                found[i, s], total, count = deviation, total + gain, count + 1
    return found, total / count
