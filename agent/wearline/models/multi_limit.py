"""`limits`: a `trend` for each of several limits. The first that is reached ends the life.

The sensors' paths are taken to be independent. Where they rise together, that errs on the early side.
After training, the forecast may lean on age.
"""

from typing import Annotated

import numpy as np

from wearline.formats.params import Array, Params, require
from wearline.models.age import AgeFilter
from wearline.models.base import Filter, Layout, States, Steps
from wearline.models.blending import Lean, leaned
from wearline.models.distribution import LEVELS, probability_within, quantiles_from_cdf
from wearline.models.trend import TrendFilter, untrained_params
from wearline.numerics.jit import kernel


class LimitsParams(Params):
    """These assume a neutral preparation, in which a step's value is the reading less its center."""

    sensors: Annotated[np.ndarray, Array("limits")]  # indices into the schema's sensors
    limits: Annotated[np.ndarray, Array("limits")]  # less the center
    rising: Annotated[np.ndarray, Array("limits")]  # 1 or 0
    life: float  # a guess, in steps; 0 for none
    lean: Lean | None = None

    def check(self) -> None:
        require(len(self.sensors) > 0 and (self.sensors >= 0).all(), "sensors")
        require(self.life >= 0, "life")


class LimitsFilter:
    PARAMS = LimitsParams
    signals = ()

    def __init__(self, params: LimitsParams, horizon: int) -> None:
        self.sensors, self.horizon = params.sensors.astype(int).tolist(), float(horizon)
        self.members = [
            TrendFilter(untrained_params(float(limit), bool(rising), params.life or None), horizon)
            for limit, rising in zip(params.limits, params.rising, strict=True)
        ]
        self.parts, self.lean = len(self.members[0].fresh()), params.lean
        self.by_age = AgeFilter(params.lean.age, horizon) if params.lean else None
        self._followed: list[Filter] = [*self.members, *filter(None, [self.by_age])]

    def fresh(self) -> tuple[np.ndarray, ...]:
        return tuple(part for member in self._followed for part in member.fresh())

    def layout(self) -> Layout:
        return {
            f"{name} {number}": fields
            for number, member in enumerate(self._followed)
            for name, fields in member.layout().items()
        }

    def update(self, states: States, steps: Steps) -> None:
        if max(self.sensors) >= steps.values.shape[1]:
            raise ValueError("a limit is on no sensor")
        for number, (member, sensor) in enumerate(zip(self.members, self.sensors, strict=True)):
            signal = np.ascontiguousarray(steps.values[:, sensor])
            member.update(self._own(states, number), steps._replace(signal=signal))
        if self.by_age:
            self.by_age.update(self._own(states, len(self.members)), steps)

    def forecast(self, states: States, rows: np.ndarray) -> np.ndarray:
        each = [one.forecast(self._own(states, k), rows) for k, one in enumerate(self.members)]
        found = _earliest(np.stack(each, axis=1), self.horizon)
        if not (self.lean and self.by_age):
            return found
        by_age = self.by_age.forecast(self._own(states, len(self.members)), rows)
        return np.minimum(leaned(found, by_age, self.lean.share, self.lean.near), self.horizon)

    def _own(self, states: States, number: int) -> States:
        return states[number * self.parts : (number + 1) * self.parts]


@kernel()
def _earliest(quantiles: np.ndarray, horizon: float) -> np.ndarray:
    """Quantiles of the earliest of independent times [n, limits, LEVELS], by S = ∏ Sₖ."""
    found = np.empty((len(quantiles), len(LEVELS)))
    for i in range(len(quantiles)):
        times = np.sort(quantiles[i].ravel())
        cdf = np.empty(len(times))
        for j in range(len(times)):
            surviving = 1.0
            for own in quantiles[i]:
                surviving *= 1.0 - probability_within(own, times[j])
            cdf[j] = 1.0 - surviving
        quantiles_from_cdf(times, cdf, found[i])
    return np.minimum(found, horizon)
