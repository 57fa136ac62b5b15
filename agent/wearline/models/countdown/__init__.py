"""`countdown`: a posterior over the failure time.

An asset that will fail at T shows y(t) = Wᵀφ(t, T) + noise, where W is its own wear curve with
the prior vec W ~ N(m₀ + m₁ log T, Σ). W integrates out, which leaves a likelihood for each T.
"""

from typing import Annotated

import numpy as np

from wearline.features.whitened import WhitenedIndex
from wearline.formats.params import FLAT, Array, Params, require, require_rising
from wearline.models.base import Layout, States, Steps
from wearline.models.blending import CalibratedParams, calibrated
from wearline.models.countdown.posterior import (
    CurvePrior,
    candidate_grid,
    log_likelihoods,
    summarise,
)
from wearline.models.countdown.sums import BASIS, FIELDS, PLACES, accumulate, present_levels
from wearline.models.signals import WEAR_INDEX, Diagnosis

_MOST_COMPONENTS = 8  # bounds the work that a bundle can ask for, which grows with their cube


class Emission(Params):
    """How readings follow from a wear curve: the index y, the basis φ and the noise."""

    index: WhitenedIndex
    rates: Annotated[np.ndarray, Array(BASIS)]  # all zero for polynomials in t/T
    life: float  # the typical life
    # The white variance, the drift's variance and its time constant.
    noise: Annotated[np.ndarray, Array("components", 3)]

    def derived_lengths(self) -> dict[str, int]:
        return {"coefficients": self.index.size * BASIS}

    def check(self) -> None:
        require(self.index.size <= _MOST_COMPONENTS, "index", "has too many components")
        require(self.life > 0, "life")
        require((self.noise > 0).all(), "noise")


class Prior(Params):
    """For each fault mode: the prior over wear curves (see `CurvePrior`), and that over T."""

    precisions: Annotated[np.ndarray, Array("modes", "coefficients", "coefficients")]
    pulls: Annotated[np.ndarray, Array("modes", 2, "coefficients")]
    constants: Annotated[np.ndarray, Array("modes", 3)]
    log_range: Annotated[np.ndarray, Array(2)]
    log_lives: Annotated[np.ndarray, Array(2)]  # the first and the last log T of `life_prior`
    life_prior: Annotated[np.ndarray, Array("modes", "lives")]  # a log density
    shares: Annotated[np.ndarray, Array("modes")]  # each mode's share of lives, for `inspect`

    def check(self) -> None:
        require(len(self.precisions), "precisions", "is empty")
        require_rising(self.log_lives, "log_lives")
        require(self.life_prior.shape[1] >= 2, "life_prior", "has too few points")


class CountdownParams(CalibratedParams):
    emission: Annotated[Emission, FLAT]
    prior: Annotated[Prior, FLAT]
    power: float  # the likelihood is raised to this power


class CountdownFilter:
    PARAMS = CountdownParams
    signals = (WEAR_INDEX,)

    def __init__(self, params: CountdownParams, horizon: int) -> None:
        emission, prior = params.emission, params.prior
        self.index, self.rates, self.noise = emission.index, emission.rates, emission.noise
        self.life, self.power = emission.life, params.power
        self.prior = CurvePrior(prior.precisions, prior.pulls, prior.constants, prior.log_range)
        self.log_lives, self.life_prior = prior.log_lives, prior.life_prior
        self.grid = candidate_grid(self.life, horizon)
        self.calibration, self.horizon = params.calibration, float(horizon)

    def fresh(self) -> tuple[np.ndarray, ...]:
        """The state is the age, followed by each component's running sums."""
        return (np.zeros(1 + self.index.size * FIELDS),)

    def layout(self) -> Layout:
        fields: dict[str, int | slice] = {"age": 0}
        for component in range(self.index.size):
            start = 1 + component * FIELDS
            for name, (place, size) in PLACES.items():
                fields[f"{name} {component}"] = slice(start + place, start + place + size)
        return {"sums": fields}

    def update(self, states: States, steps: Steps) -> None:
        observed = self.index.apply(steps.values)
        moves = (steps.source, steps.target, steps.age)
        accumulate(states[0], *moves, *observed, self.rates, self.noise, self.life)

    def forecast(self, states: States, rows: np.ndarray) -> np.ndarray:
        ages = states[0][rows, 0]
        quantiles = self.summarise(self.log_likelihoods(states, rows), ages, self.power)
        return calibrated(quantiles, self.calibration, self.horizon)

    def diagnose(self, states: States, rows: np.ndarray) -> Diagnosis:
        """The first component's fitted curve now, in standard deviations over the fleet."""
        spread = self.index.spreads[0]
        levels = present_levels(states[0], rows, self.rates, self.life, spread)
        return {"wear_index": levels / spread}

    def log_likelihoods(self, states: States, rows: np.ndarray) -> np.ndarray:
        """The log likelihood of each candidate failure time, as [rows, modes, candidates]."""
        return log_likelihoods(states[0], rows, self.grid[0], self.rates, self.life, self.prior)

    def summarise(self, likelihoods: np.ndarray, ages: np.ndarray, power: float) -> np.ndarray:
        return summarise(likelihoods, ages, power, *self.grid, self.life_prior, self.log_lives)
