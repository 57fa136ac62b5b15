"""`hsmm-sir`: a left-to-right semi-Markov model, followed by a SIR particle filter.

After d steps in a state, the transition matrix is P(d) + (I − P(d)) A₀: P(d) holds the chance of
staying and A₀ moves one state on. A particle is a (state, dwell) pair. The last state ends in
failure, which a reading rules out, so a particle there stays and is weighted by P(d).
"""

from typing import Annotated, Any

import numpy as np

from wearline.features.fused import FusedIndex
from wearline.features.levelled import Leveller, Levelling
from wearline.formats.params import FLAT, Array, Params, require
from wearline.formats.versioned import Versioned
from wearline.models.base import Layout, Staged, States, Steps, branch
from wearline.models.blending import CalibratedParams, calibrated
from wearline.models.distribution import mixture_quantiles, tabulated_steps
from wearline.models.particles import normalise, systematic
from wearline.models.signals import shares
from wearline.numerics.fastmath import F32, U32, mix, uniform, uniform32
from wearline.numerics.jit import kernel

DWELL_BITS: Versioned[int] = 12  # a particle is a uint16: state << 12 | dwell
LONGEST_DWELL = 2**DWELL_BITS - 1
MAX_STATES = 12  # must fit the 4 bits that are left; the paper has 5
MAX_PARTICLES = 2**17  # bounds an asset's state, at 768 KiB
# A state's log density is at most this far under the best state's, so that an outlier cannot wipe
# out the particles.
LEAST_LOG_DENSITY = -12.0
# The share of dwells that are geometric, so that any length is possible. Any small value serves.
_TAIL: Versioned[float] = 0.01
# This many dwells of each state are tabulated and interpolated, which bounds a forecast's work.
_KNOTS = 32


def dwell_chances(dwells: np.ndarray, longest: int) -> np.ndarray:
    """P(a stay lasts d steps) [states, d = 0 … longest], for gamma (mean, spread) [states, 2]."""
    d, (mean, spread) = np.arange(1, longest + 1), dwells.T[:, :, None]
    logs = ((mean / spread) ** 2 - 1) * np.log(d) - d * mean / spread**2
    gamma, tail = np.exp(logs - logs.max(axis=1, keepdims=True)), np.exp(-d / (2 * mean)) + 1e-290
    parts = [part / part.sum(axis=1, keepdims=True) for part in (gamma, tail)]
    return np.c_[np.zeros(len(dwells)), (1 - _TAIL) * parts[0] + _TAIL * parts[1]]


class Stages(Params):
    """The hidden states: how long each lasts, and what is observed in it."""

    # The edges between labels, or None to observe the index itself.
    labels: Annotated[np.ndarray | None, Array("edges")]
    power: float  # each step's density is raised to this power
    dwells: Annotated[np.ndarray, Array("states", 2)]  # mean and spread
    # The chance of each label, or else the index's mean and spread.
    emissions: Annotated[np.ndarray, Array("states", "emitted")]
    # Whether the edges divide the index. In older bundles they divide its second difference.
    divides_index: bool = False

    def derived_lengths(self) -> dict[str, int]:
        return {"emitted": 2 if self.labels is None else len(self.labels) + 1}

    def check(self) -> None:
        require(2 <= len(self.dwells) <= MAX_STATES, "dwells", "has too few or too many states")
        require((self.dwells > 0).all(), "dwells")
        require((self.emissions[:, 1 if self.labels is None else 0 :] > 0).all(), "emissions")

    def log_densities(self, observed: np.ndarray) -> np.ndarray:
        """Each state's log density [n, states], or 0 where there is no reading."""
        known = ~np.isnan(observed[:, :1])
        if self.labels is None:
            mean, spread = self.emissions.T
            logs = -0.5 * ((observed[:, :1] - mean) / spread) ** 2 - np.log(spread)
        else:
            divided = observed[:, 0 if self.divides_index else 1]
            logs = np.log(self.emissions.T[np.searchsorted(self.labels, divided)])
        logs = np.maximum(logs, logs.max(axis=1, keepdims=True) + LEAST_LOG_DENSITY)
        return np.where(known, logs * self.power, 0.0)


class HsmmSirParams(CalibratedParams):
    index: FusedIndex
    levelling: Levelling | None
    particles: int
    stages: Annotated[Stages, FLAT]

    def check(self) -> None:
        require(1 <= self.particles <= MAX_PARTICLES, "particles")


class Particles:
    """The particle filter itself, which works on dwells and log densities, not on sensors."""

    def __init__(self, dwells: np.ndarray, count: int, horizon: int) -> None:
        self.count, chances = count, dwell_chances(dwells, LONGEST_DWELL + 1)
        lasting = np.cumsum(chances[:, ::-1], axis=1)[:, ::-1]
        # Dwell 0 is the first step of a stay.
        hazard = np.clip(chances[:, 1:] / lasting[:, 1:], 1e-12, 1 - 1e-6)
        hazard[:, -1] = 1 / (2 * dwells[:, 0] + 1)
        self.hazard = hazard
        self.fates = np.r_[hazard[:-1], np.log1p(-hazard[-1:])].astype(np.float32).ravel()
        self.times, self.cdfs, self.places = _tabulate(chances, dwells, horizon)

    def fresh(self) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros(self.count, np.uint16), np.zeros(self.count, np.float32)

    def update(self, states: States, steps: Steps, logs: np.ndarray) -> None:
        moves = (steps.source, steps.target, steps.key, steps.index, steps.elapsed)
        _update(states[0], states[1], *moves, logs.astype(np.float32), self.fates)

    def forecast(self, states: States, rows: np.ndarray) -> np.ndarray:
        weights = _histogram(states[0], states[1], rows, self.places, len(self.cdfs))
        return mixture_quantiles(weights, self.cdfs, self.times)


class HsmmSirFilter(Staged):
    PARAMS = HsmmSirParams

    def __init__(self, params: HsmmSirParams, horizon: int) -> None:
        self.index, self.leveller = params.index, Leveller(params.levelling)
        self.stages, self.stage_count = params.stages, len(params.stages.dwells)
        self.calibration, self.horizon = params.calibration, float(horizon)
        self.particles = Particles(params.stages.dwells, params.particles, horizon)

    def fresh(self) -> tuple[np.ndarray, ...]:
        return (*self.particles.fresh(), *self.index.fresh(), self.leveller.fresh())

    def layout(self) -> Layout:
        filtering: Layout = {"particles": {}, "log_weights": {}}
        return filtering | FusedIndex.LAYOUT | {"levelling": Leveller.FIELDS}

    def update(self, states: States, steps: Steps) -> None:
        moves = (steps.source, steps.target, steps.elapsed)
        observed = self.index.update(states[2], states[3], moves, steps.values)
        observed[:, 0] = self.leveller.update(states[4], steps, observed[:, 0])
        self.particles.update(states, steps, self.stages.log_densities(observed))

    def forecast(self, states: States, rows: np.ndarray) -> np.ndarray:
        return calibrated(self.particles.forecast(states, rows), self.calibration, self.horizon)

    def stage_probabilities(self, states: States, rows: np.ndarray) -> np.ndarray:
        return shares(states[0][rows] >> DWELL_BITS, np.exp(states[1][rows]), self.stage_count)


def _tabulate(chances: np.ndarray, dwells: np.ndarray, horizon: int) -> tuple[np.ndarray, ...]:
    """CDFs of the rest of this stay plus the later ones, and each particle's place among them."""
    steps = tabulated_steps(min(horizon, 4 * LONGEST_DWELL))
    size = steps[-1] + 1
    later, cdfs, places = np.ones(1), list[np.ndarray](), list[np.ndarray]()
    for state in range(len(dwells) - 1, -1, -1):
        usual = min(dwells[state, 0] + 4 * dwells[state, 1], LONGEST_DWELL)
        knots = np.linspace(0, usual, _KNOTS).astype(int)
        own = []
        for dwell in knots:
            rest = chances[state, dwell + 1 :] / chances[state, dwell + 1 :].sum()
            own.append(np.r_[0.0, np.cumsum(_convolve(rest, later, size))[steps]])
        cdfs[:0] = own
        unique, first = np.unique(knots, return_index=True)
        places.insert(0, state * _KNOTS + np.interp(np.arange(LONGEST_DWELL + 1), unique, first))
        later = _convolve(chances[state], later, size)
    times = np.r_[0.0, np.minimum(steps + 0.5, horizon)]
    return times, np.array(cdfs), np.concatenate(places).astype(np.float32)


def _convolve(first: np.ndarray, second: np.ndarray, size: int) -> np.ndarray:
    length = 2 ** int(np.ceil(np.log2(2 * size)))
    spectrum = np.fft.rfft(first[:size], length) * np.fft.rfft(second[:size], length)
    return np.maximum(np.fft.irfft(spectrum, length)[:size], 0.0)


@kernel(allocates=False, vectorise=True)
def _move(particles: np.ndarray, log_weights: np.ndarray, fate: np.ndarray, seed: Any) -> None:
    """Move one step. A positive `fate` is the chance of leaving, a negative one log P(survival)."""
    for j in range(len(particles)):
        here = U32(particles[j])
        stayed = U32(here + U32(U32(here & U32(LONGEST_DWELL)) < U32(LONGEST_DWELL)))
        moved = U32(U32(here | U32(LONGEST_DWELL)) + U32(1))
        particles[j] = moved if uniform32(seed, j) < fate[j] else stayed
        log_weights[j] += min(fate[j], F32(0.0))


@kernel(allocates=False, vectorise=True)
def _weigh(particles: np.ndarray, log_weights: np.ndarray, logs: np.ndarray) -> None:
    for state in range(len(logs)):
        value, wanted = logs[state], np.uint16(state)
        for j in range(len(particles)):
            log_weights[j] += value if np.uint16(particles[j] >> DWELL_BITS) == wanted else F32(0.0)


@kernel()
def _update(
    all_particles: np.ndarray,
    all_log_weights: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    key: np.ndarray,
    index: np.ndarray,
    elapsed: np.ndarray,
    logs: np.ndarray,
    fates: np.ndarray,
) -> None:
    count = all_particles.shape[1]
    work, parents = np.empty(count, np.float32), np.empty(count, np.uint32)
    for i in range(len(source)):
        particles = branch(all_particles, source[i], target[i])
        log_weights = branch(all_log_weights, source[i], target[i])
        for step in range(index[i] - elapsed[i], index[i]):
            for j in range(count):
                work[j] = fates[particles[j]]
            _move(particles, log_weights, work, U32(mix(key[i], 2 * step)))
        _weigh(particles, log_weights, logs[i])
        if normalise(log_weights, work) < count / 2:
            systematic(work, uniform(key[i], 2 * index[i] + 1), parents)
            for j in range(count):
                parents[j] = particles[parents[j]]
            for j in range(count):
                particles[j], log_weights[j] = parents[j], 0.0


@kernel()
def _histogram(
    particles: np.ndarray, log_weights: np.ndarray, rows: np.ndarray, places: np.ndarray, size: int
) -> np.ndarray:
    """Each particle's weight, shared between the two tabulated dwells around its own."""
    found, weights = np.zeros((len(rows), size)), np.empty(particles.shape[1], np.float32)
    for i in range(len(rows)):
        normalise(log_weights[rows[i]].copy(), weights)
        for j in range(len(weights)):
            place = places[particles[rows[i], j]]
            share = place - int(place)
            found[i, int(place)] += weights[j] * (1.0 - share)
            found[i, min(int(place) + 1, size - 1)] += weights[j] * share
    return found
