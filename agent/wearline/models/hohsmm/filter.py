"""The forward filter over (history, dwell), held as a fixed number of weighted hypotheses.

It is exact while they fit. Beyond that, the heavy ones are kept as they are and the light ones
are thinned without bias (Fearnhead and Clifford's resampling), so that a long gap, which spreads
the weight widely, still leaves hypotheses all along the chain.
"""

from typing import Annotated

import numpy as np

from wearline.features.index import ScalarIndex
from wearline.features.levelled import Leveller, Levelling
from wearline.formats.params import FLAT, Array, Params, require
from wearline.models.base import Layout, Staged, States, Steps, branch
from wearline.models.blending import CalibratedParams, calibrated
from wearline.models.distribution import LEVELS, quantiles_from_cdf
from wearline.models.hohsmm.chain import Chain, ChainParams
from wearline.models.hohsmm.passage import tabulate
from wearline.models.signals import shares
from wearline.numerics.jit import kernel

MAX_HYPOTHESES = 4096  # bounds an asset's state, at 56 KiB
_NEGLIGIBLE = 1e-12  # a hypothesis with a smaller share of the weight is thinned even if it fits
# A state's density is at least this share of the best state's, so an outlier cannot rule it out.
_LEAST_DENSITY = 1e-30
_GOLDEN = 0.6180339887498949  # its multiples spread evenly over 0..1


class Segmentation(Params):
    """How training cut the index into segments. The filter does not use it; the decoder does."""

    threshold: float  # a greater change of the index starts a segment
    threshold_range: Annotated[np.ndarray, Array(2)]  # the bounds of its uniform prior
    centres: Annotated[np.ndarray, Array("states")]  # a segment is first labelled by the nearest
    segments: int  # the number of segments in training


class HohsmmParams(CalibratedParams):
    index: ScalarIndex
    levelling: Levelling | None
    hypotheses: int
    segmentation: Annotated[Segmentation, FLAT]
    chain: Annotated[ChainParams, FLAT]

    def check(self) -> None:
        require(len(self.chain.initial) <= self.hypotheses <= MAX_HYPOTHESES, "hypotheses")


class HohsmmFilter(Staged):
    """The state is (weights, histories, dwells); unused places come last and weigh nothing."""

    PARAMS = HohsmmParams

    def __init__(self, params: HohsmmParams, horizon: int) -> None:
        self.index, self.leveller = params.index, Leveller(params.levelling)
        self.chain, self.size = Chain(params.chain, horizon), params.hypotheses
        self.means, self.variances = params.chain.means, params.chain.variances
        self.passage = tabulate(self.chain, horizon)
        # The asset is known to work, so it left the failure state only by surviving its stay.
        self.survived = self.chain.transitions.copy()
        self.survived[self.chain.state == self.chain.failure_state] *= self.chain.reprieve
        self.calibration, self.horizon = params.calibration, float(horizon)
        self.stage_count, self._stage_of = len(self.means), params.chain.stages[self.chain.state]

    def fresh(self) -> tuple[np.ndarray, ...]:
        first = np.flatnonzero(self.chain.initial)
        weights, histories = np.zeros(self.size), np.zeros(self.size, np.int16)
        weights[: len(first)], histories[: len(first)] = self.chain.initial[first], first
        return weights, histories, np.zeros(self.size, np.int32), self.leveller.fresh()

    def layout(self) -> Layout:
        return {"weights": {}, "histories": {}, "dwells": {}, "levelling": Leveller.FIELDS}

    def update(self, states: States, steps: Steps) -> None:
        chain = self.chain
        index, added_variance = self.index.apply(steps.values)
        index = self.leveller.update(states[3], steps, index)
        density = _densities(index, added_variance, self.means, self.variances)
        moves = (steps.source, steps.target, steps.index, steps.elapsed, density)
        tables = (chain.state, chain.successor, self.survived, chain.hazard, chain.lengths)
        _update(states[0], states[1], states[2], *moves, *tables)

    def forecast(self, states: States, rows: np.ndarray) -> np.ndarray:
        held = (states[0], states[1], states[2])
        quantiles = _forecast(*held, rows, self.chain.state, *self.passage)
        return calibrated(quantiles, self.calibration, self.horizon)

    def stage_probabilities(self, states: States, rows: np.ndarray) -> np.ndarray:
        return shares(self._stage_of[states[1][rows]], states[0][rows], self.stage_count)


@kernel()
def _densities(
    index: np.ndarray, added_variance: np.ndarray, means: np.ndarray, variances: np.ndarray
) -> np.ndarray:
    """Each state's Gaussian density [n, states] over the largest of them; 1 with no reading."""
    density = np.ones((len(index), len(means)))
    for i in range(len(index)):
        if np.isfinite(index[i]):
            largest = -np.inf
            for c in range(len(means)):
                variance = variances[c] + added_variance[i]
                density[i, c] = -0.5 * ((index[i] - means[c]) ** 2 / variance + np.log(variance))
                largest = max(largest, density[i, c])
            for c in range(len(means)):
                density[i, c] = max(np.exp(density[i, c] - largest), _LEAST_DENSITY)
    return density


@kernel()
def _update(
    all_weights: np.ndarray,
    all_histories: np.ndarray,
    all_dwells: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    index: np.ndarray,
    elapsed: np.ndarray,
    density: np.ndarray,
    state: np.ndarray,
    successor: np.ndarray,
    transitions: np.ndarray,
    hazard: np.ndarray,
    lengths: np.ndarray,
) -> None:
    room = all_weights.shape[1] + len(state)
    candidates = np.empty(room), np.empty(room, np.int16), np.empty(room, np.int32)
    leaving, entering = np.zeros(len(state)), np.zeros(len(state))
    for i in range(len(source)):
        held = (
            branch(all_weights, source[i], target[i]),
            branch(all_histories, source[i], target[i]),
            branch(all_dwells, source[i], target[i]),
        )
        for to_come in range(max(elapsed[i], 1) - 1, -1, -1):
            count = _stay(held, candidates, min(elapsed[i], 1), state, hazard, lengths, leaving)
            count = _enter(candidates, count, successor, transitions, leaving, entering)
            if to_come == 0:
                for k in range(count):
                    candidates[0][k] *= density[i, state[candidates[1][k]]]
            _prune(candidates, count, held, (0.5 + (index[i] - to_come) * _GOLDEN) % 1.0)


Hypotheses = tuple[np.ndarray, np.ndarray, np.ndarray]


@kernel(allocates=False)
def _stay(
    held: Hypotheses,
    candidates: Hypotheses,
    steps: int,
    state: np.ndarray,
    hazard: np.ndarray,
    lengths: np.ndarray,
    leaving: np.ndarray,
) -> int:
    """Keep each hypothesis in its state for 0 or 1 `steps`, and sum the weight that leaves."""
    weights, histories, dwells = held
    count = 0
    while count < len(weights) and weights[count] > 0:
        c = state[histories[count]]
        leaves = steps * weights[count] * hazard[c, dwells[count]]
        leaving[histories[count]] += leaves
        candidates[0][count] = weights[count] - leaves
        candidates[1][count] = histories[count]
        candidates[2][count] = min(dwells[count] + steps, lengths[c] - 1)
        count += 1
    return count


@kernel(allocates=False)
def _enter(
    candidates: Hypotheses,
    count: int,
    successor: np.ndarray,
    transitions: np.ndarray,
    leaving: np.ndarray,
    entering: np.ndarray,
) -> int:
    """Add a candidate for each history that is entered. Leaves both sums at zero."""
    for history in range(len(leaving)):
        if leaving[history] > 0:
            for c in range(transitions.shape[1]):
                entering[successor[history, c]] += leaving[history] * transitions[history, c]
            leaving[history] = 0.0
    for history in range(len(entering)):
        if entering[history] > 0:
            candidates[0][count] = entering[history]
            candidates[1][count] = history
            candidates[2][count] = 0
            entering[history] = 0.0
            count += 1
    return count


@kernel(allocates=False)
def _prune(candidates: Hypotheses, count: int, held: Hypotheses, offset: float) -> None:
    """Keep weights from the cut-off up; sample the rest systematically, at the cut-off's weight."""
    weights, size = candidates[0], len(held[0])
    cut_off = _cut_off(weights, count, size)
    kept, total, light = 0, 0.0, offset * cut_off
    for k in range(count):
        if weights[k] < cut_off:
            light += weights[k]
            if light < cut_off:
                continue
            light -= cut_off
        if kept < size:
            held[0][kept] = max(weights[k], cut_off)
            held[1][kept], held[2][kept] = candidates[1][k], candidates[2][k]
            total += held[0][kept]
            kept += 1
    for k in range(size):
        if k < kept:
            held[0][k] /= total
        else:
            held[0][k], held[1][k], held[2][k] = 0.0, 0, 0


@kernel(allocates=False)
def _cut_off(weights: np.ndarray, count: int, size: int) -> float:
    """The c at which Σ min(weight / c, 1) = size, but never a negligible one."""
    total = 0.0
    for k in range(count):
        total += weights[k]
    cut_off, heavy_before = total / size, 0
    while cut_off > _NEGLIGIBLE * total:
        heavy, light = 0, 0.0
        for k in range(count):
            heavy += weights[k] >= cut_off
            light += weights[k] if weights[k] < cut_off else 0.0
        if heavy <= heavy_before or heavy >= size:
            return cut_off
        cut_off, heavy_before = light / (size - heavy), heavy
    return _NEGLIGIBLE * total


@kernel()
def _forecast(
    weights: np.ndarray,
    histories: np.ndarray,
    dwells: np.ndarray,
    rows: np.ndarray,
    state: np.ndarray,
    times: np.ndarray,
    cdfs: np.ndarray,
    strides: np.ndarray,
) -> np.ndarray:
    quantiles = np.empty((len(rows), len(LEVELS)))
    cdf = np.empty(len(times))
    for i, row in enumerate(rows):
        cdf[:] = 0.0
        for k in range(weights.shape[1]):
            if weights[row, k] > 1e-7:
                history = histories[row, k]
                position = dwells[row, k] / strides[state[history]]
                knot = int(position)
                upper = weights[row, k] * (position - knot)
                lower = weights[row, k] - upper
                for j in range(len(times)):
                    cdf[j] += lower * cdfs[history, knot, j] + upper * cdfs[history, knot + 1, j]
        quantiles_from_cdf(times, cdf, quantiles[i])
    return quantiles
