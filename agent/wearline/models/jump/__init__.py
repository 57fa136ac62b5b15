"""`jump`: a jump diffusion, followed by a particle filter."""

from typing import Annotated

import numpy as np

from wearline.features.index import ScalarIndex
from wearline.formats.params import FLAT, Params, require
from wearline.models.base import Layout, States, Steps
from wearline.models.blending import CalibratedParams, calibrated
from wearline.models.jump.filter import Parts, found, update
from wearline.models.jump.forecast import forecast
from wearline.models.jump.process import Process
from wearline.models.jump.rates import FIELDS, Rates
from wearline.models.signals import SHOCKS, WEAR_INDEX, Diagnosis

MAX_PARTICLES = 4096  # bounds an asset's state, at about 270 KiB


class Level(Params):
    """What is followed: the threshold's column or else the health index, scaled to fail at 0."""

    index: ScalarIndex | None
    limit: float
    scale: float  # negative for a level that falls to its limit

    def check(self) -> None:
        require(self.scale != 0, "scale")

    def apply(self, values: np.ndarray, signal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        level, added = self.index.apply(values) if self.index else (signal, np.zeros(len(signal)))
        return (level - self.limit) / self.scale, added / self.scale**2


class JumpParams(CalibratedParams):
    level: Annotated[Level, FLAT]
    process: Process
    particles: int
    paths: int  # simulated for each forecast
    rates: Rates | None = None  # without them, the jumps of `process` are taken as certain
    # A floor under the drift less what the jumps heal. Both are drawn for each future, and without
    # it they would cancel in some, which then never end.
    least_wear: float | None = None

    def check(self) -> None:
        p = self.process
        require(min(p.power, p.life, p.diffusion, p.noise) > 0 and 0 <= p.rate_top <= 10, "process")
        require(1 <= self.particles <= MAX_PARTICLES, "particles")
        require(2 <= self.paths <= 10 * MAX_PARTICLES, "paths")


class JumpFilter:
    PARAMS = JumpParams
    signals = (WEAR_INDEX, *SHOCKS)

    def __init__(self, params: JumpParams, horizon: int) -> None:
        self.level, self.process, self.horizon = params.level, params.process, float(horizon)
        self.count, self.paths = params.particles, params.paths
        self.calibration, self.rates = params.calibration, params.rates
        self.least_wear = -np.inf if params.least_wear is None else params.least_wear
        self.draws = self.rates.draws if self.rates else np.empty((0, 3))
        self.trust = (self.rates.shape, self.rates.sizes_seen) if self.rates else (1.0, 1.0)

    def fresh(self) -> tuple[np.ndarray, ...]:
        p = self.process
        one = [p.start, p.drift, p.start_spread**2, 0.0, p.drift_spread**2, 0.0]
        return Parts(
            particles=np.tile(one, self.count),
            log_weights=np.zeros(self.count, np.float32),
            age=np.zeros(1),
            seed=np.zeros(1, np.uint64),
            shocks=np.full(2 * self.count, np.nan),
            evidence=self.rates.fresh() if self.rates else np.zeros(1),
        )

    def layout(self) -> Layout:
        return {name: FIELDS if name == "evidence" and self.rates else {} for name in Parts._fields}

    def update(self, states: States, steps: Steps) -> None:
        moves = (steps.source, steps.target, steps.key, steps.index, steps.age)
        observed = self.level.apply(steps.values, steps.signal)
        update(Parts(*states), *moves, *observed, self.process, self.draws)

    def forecast(self, states: States, rows: np.ndarray) -> np.ndarray:
        jumps = (self.process, self.draws, self.trust, self.least_wear)
        quantiles = forecast(Parts(*states), rows, *jumps, self.paths, self.horizon)
        return calibrated(quantiles, self.calibration, self.horizon)

    def diagnose(self, states: States, rows: np.ndarray) -> Diagnosis:
        """The index is the filtered level, in the followed column's own unit."""
        level, shocks, age = found(Parts(*states), rows)
        index = self.level.limit + self.level.scale * level
        return {"wear_index": index, "shocks": shocks, "last_shock_age": age}
