"""`age`: the fleet's survival curve, with no sensors. Every other model is compared with it."""

from typing import Annotated

import numpy as np

from wearline.formats.params import Array, Params, require_rising
from wearline.models.base import Layout, States, Steps
from wearline.models.distribution import HAZARDS, LEVELS
from wearline.numerics.interpolation import find_knot
from wearline.numerics.jit import kernel


class AgeParams(Params):
    """The cumulative hazard by age. Past the last age, its last slope goes on."""

    ages: Annotated[np.ndarray, Array("knots", stored=np.float32)]
    hazard: Annotated[np.ndarray, Array("knots")]

    def check(self) -> None:
        require_rising(self.ages, "ages")
        require_rising(self.hazard, "hazard")


class AgeFilter:
    PARAMS = AgeParams
    signals = ()

    def __init__(self, params: AgeParams, horizon: int) -> None:
        self.ages, self.hazard, self.horizon = params.ages, params.hazard, float(horizon)

    def fresh(self) -> tuple[np.ndarray, ...]:
        return (np.zeros(1),)

    def layout(self) -> Layout:
        return {"age": {}}

    def update(self, states: States, steps: Steps) -> None:
        states[0][steps.target, 0] = steps.age

    def forecast(self, states: States, rows: np.ndarray) -> np.ndarray:
        return self.at(states[0][rows, 0])

    def at(self, ages: np.ndarray) -> np.ndarray:
        return _forecast(ages, self.ages, self.hazard, self.horizon)


@kernel()
def _forecast(now: np.ndarray, ages: np.ndarray, hazard: np.ndarray, horizon: float) -> np.ndarray:
    """The quantile at level q is the wait until the cumulative hazard has grown by −log(1 − q)."""
    quantiles = np.empty((len(now), len(LEVELS)))
    for i in range(len(now)):
        j = find_knot(ages, now[i], 1)
        slope = (hazard[j] - hazard[j - 1]) / (ages[j] - ages[j - 1])
        so_far = hazard[j - 1] + slope * (now[i] - ages[j - 1])
        for level in range(len(LEVELS)):
            goal = so_far + HAZARDS[level]
            j = find_knot(hazard, goal, j)
            slope = (hazard[j] - hazard[j - 1]) / (ages[j] - ages[j - 1])
            wait = ages[j - 1] + (goal - hazard[j - 1]) / slope - now[i]
            quantiles[i, level] = min(max(wait, 0.0), horizon)
    return quantiles
