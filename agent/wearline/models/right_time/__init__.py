"""`right-time`: a pool of left-to-right HMMs finds the state, a Cox model times the last one."""

from typing import Annotated

import numpy as np

from wearline.features.levelled import Leveller
from wearline.formats.params import FLAT, Array, require
from wearline.models.base import Layout, Staged, States, Steps
from wearline.models.blending import CalibratedParams, calibrated
from wearline.models.right_time.life import Cox, RemainingLife
from wearline.models.right_time.pool import Pool, PoolParams


class RightTimeParams(CalibratedParams):
    pool: Annotated[PoolParams, FLAT]
    cox: Cox
    # For each state before the critical one: (its dwell, the life after) × (median, shape).
    dwells: Annotated[np.ndarray, Array("stable_states", 2, 2)]

    def check(self) -> None:
        require((self.dwells[..., 0] > 0).all() and (self.dwells[..., 1] >= 1).all(), "dwells")


class RightTimeFilter(Pool, Staged):
    PARAMS = RightTimeParams

    def __init__(self, params: RightTimeParams, horizon: int) -> None:
        super().__init__(params.pool)
        self.life = RemainingLife(params.cox, params.dwells, horizon)
        self.calibration, self.horizon = params.calibration, float(horizon)
        self.stage_count, self.leveller = self.stay.shape[1], Leveller(None)

    def fresh(self) -> tuple[np.ndarray, ...]:
        return (*super().fresh(), self.leveller.fresh())

    def layout(self) -> Layout:
        return super().layout() | {"index": Leveller.FIELDS}

    def update(self, states: States, steps: Steps) -> None:
        super().update(states, steps)
        if self.indicators.index:  # chosen sensors make no single index
            self.leveller.update(states[4], steps, self.indicators.index.apply(steps.values)[0])

    def forecast(self, states: States, rows: np.ndarray) -> np.ndarray:
        decoded = self.decode(states, rows)
        quantiles = self.life.quantiles(decoded.state, decoded.spent, decoded.covariates)
        return calibrated(quantiles, self.calibration, self.horizon)

    def stage_probabilities(self, states: States, rows: np.ndarray) -> np.ndarray:
        """Taken from the likeliest member of the pool, which the forecast also follows."""
        filtered = states[1][rows].reshape(len(rows), *self.stay.shape)
        return filtered[np.arange(len(rows)), states[0][rows].argmax(axis=1)]
