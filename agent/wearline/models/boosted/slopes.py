"""The features of `boosted` for very precise sensors: present levels, and how fast they move.

A running mean lags behind a moving level. Two means and their mean ages give a line, which takes
the lag out. That magnifies noise, so noisier sensors keep the plain means.
"""

import math
from typing import NamedTuple

import numpy as np

from wearline.formats.versioned import Versioned
from wearline.numerics.jit import kernel

# This many steps are added to the time between two means, so that means of the same readings give a
# slope of 0 and not 0 / 0.
_LEAST_APART: Versioned[float] = 0.01
# The time to the failure level is capped at `_FAR` lives, and `_NEAR` lives are added before its
# log is taken. That keeps it finite for a flat path and past the level. Both were set by judgement.
_NEAR: Versioned[float] = 0.1
_FAR: Versioned[float] = 6.0


class Slopes(NamedTuple):
    end: float  # the first channel's usual level at failure, toward which it rises
    life: float  # the typical life, in steps


@kernel()
def slope_features(ages: np.ndarray, means: np.ndarray, slopes: Slopes) -> np.ndarray:
    """Build features from means [n, channels and then their mean ages, spans and the baseline].

    The first feature is the age. Each channel then adds its lines' present levels, those less the
    baseline, the slopes, the differences of neighbouring slopes, and the baseline. Last come the
    times that the first channel's lines take to reach the failure level.
    """
    channels, lines = means.shape[1] // 2, means.shape[2] - 2
    table = np.empty((len(ages), 1 + 4 * lines * channels + lines), np.float32)
    for i in range(len(ages)):
        row = table[i]
        row[0] = ages[i]
        for channel in range(channels):
            to = 1 + 4 * lines * channel
            mean, when = means[i, channel], means[i, channels + channel]
            for k in range(lines):
                apart = max(when[k] - when[k + 1], 0.0) + _LEAST_APART
                slope = (mean[k] - mean[k + 1]) / apart
                level = mean[k] + slope * (ages[i] - when[k])
                row[to + k], row[to + lines + k] = level, level - mean[-1]
                row[to + 2 * lines + k] = slope
                if k:
                    row[to + 3 * lines + k - 1] = slope - row[to + 2 * lines + k - 1]
                if channel == 0:
                    wait = min(max(slopes.end - level, 0.0) / max(slope, 1e-9), _FAR * slopes.life)
                    row[k - lines] = math.log(wait + _NEAR * slopes.life)
            row[to + 4 * lines - 1] = mean[-1]
    return table
