"""Blending forecasts, and stretching their range to fit what held-out assets showed."""

from typing import Annotated

import numpy as np

from wearline.formats.params import Array, Params, require, require_rising
from wearline.models.age import AgeParams
from wearline.models.distribution import LEVELS, P50
from wearline.numerics.interpolation import locate_clamped
from wearline.numerics.jit import kernel


class Calibration(Params):
    """One model's stretch, which depends on its median life left."""

    knots: Annotated[np.ndarray, Array("zones")]
    stretches: Annotated[np.ndarray, Array("zones", 2)]  # below and above the median

    def check(self) -> None:
        require_rising(self.knots, "knots")
        require((self.stretches > 0).all(), "stretches")


class CalibratedParams(Params):
    """The params of a model whose range can be stretched. With None it is left as it is."""

    calibration: Calibration | None = None


class Lean(Params):
    """How far a forecast is drawn toward that of age alone. See `leaned`."""

    age: AgeParams
    share: float
    near: float

    def check(self) -> None:
        require(0 <= self.share <= 1, "share")
        require(self.near > 0, "near")


def leaned(quantiles: np.ndarray, by_age: np.ndarray, share: float, near: float) -> np.ndarray:
    """Average with the forecast by age, in √time.

    Age's share fades as the median falls from `near` to 0, because a part that is seen to be at its
    limit has no life left, however young it is.
    """
    weight = share * np.minimum(quantiles[:, P50, None] / near, 1.0)
    return ((1 - weight) * np.sqrt(quantiles) + weight * np.sqrt(by_age)) ** 2


def calibrated(
    quantiles: np.ndarray, calibration: Calibration | None, horizon: float
) -> np.ndarray:
    if calibration is None:
        return quantiles
    table = np.column_stack([np.ones(len(calibration.knots)), calibration.stretches])
    return blend(quantiles[None], calibration.knots, table, float(horizon))


@kernel(vectorise=True)
def blend(
    forecasts: np.ndarray, knots: np.ndarray, table: np.ndarray, horizon: float
) -> np.ndarray:
    """Average the members' quantiles, and stretch the range in √time so that it stays positive."""
    members, count, _ = forecasts.shape
    found, row = np.zeros((count, len(LEVELS))), np.empty(members + 2)
    for i in range(count):
        nearness = 0.0
        for member in range(members):
            nearness += forecasts[member, i, P50] * (table[0, member] + table[-1, member]) / 2
        j, share = locate_clamped(knots, nearness)
        for k in range(members + 2):
            row[k] = table[j - 1, k] + share * (table[j, k] - table[j - 1, k])
        out = found[i]
        for member in range(members):
            weight, own = row[member], forecasts[member, i]
            for level in range(len(LEVELS)):
                out[level] += weight * own[level]
        median, below, above = np.sqrt(out[P50]), row[members], row[members + 1]
        for level in range(len(LEVELS)):
            root = median + (below if level < P50 else above) * (np.sqrt(out[level]) - median)
            out[level] = min(max(root, 0.0) ** 2, horizon)
    return found
