"""`hmm`: a left-to-right hidden Markov model, followed by the scaled forward filter.

In state k the health index at age t is N(aₖ + bₖ t, sₖ²). With Q the transitions among the
working states, the survival curve is αᵀQⁿ1. By default the last state is the failure itself, so
a reading proves that the asset is in a working one. With `absorbs`, as in the paper, the last
state emits like any other, and an asset in it has no life left.
"""

from typing import Annotated, Any

import numpy as np

from wearline.features.index import ScalarIndex
from wearline.features.levelled import Leveller, Levelling
from wearline.formats.params import Array, require
from wearline.models.base import Layout, Staged, States, Steps
from wearline.models.blending import CalibratedParams, calibrated
from wearline.models.distribution import mixture_quantiles, tabulated_steps
from wearline.numerics.fastmath import exp, log
from wearline.numerics.jit import kernel

MAX_STATES = 64  # bounds the work that a bundle can ask for; BIC tries up to half of it
_BLOCK = 256  # readings at a time, so that their densities stay in cache
# A state's density is at least this share of the best state's, so an outlier cannot rule it out.
_LEAST_DENSITY = 1e-12
_LEAST_WEIGHT = 1e-100  # smaller weights become 0, because subnormal numbers are slow


class HmmParams(CalibratedParams):
    index: ScalarIndex
    levelling: Levelling | None
    stay: Annotated[np.ndarray, Array("states")]  # the chance of staying for one more step
    intercepts: Annotated[np.ndarray, Array("states")]  # a
    slopes: Annotated[np.ndarray, Array("states")]  # b
    scales: Annotated[np.ndarray, Array("states")]  # s
    # The ridge penalties that training chose. The filter does not use them.
    shrinkage: Annotated[np.ndarray, Array("states")]
    oldest: float  # the lines are not extrapolated past this age
    absorbs: bool
    power: float  # each step's density is raised to this power

    def check(self) -> None:
        require(1 <= len(self.stay) <= MAX_STATES, "stay", "has too few or too many states")
        require(((self.stay > 0) & (self.stay <= 1)).all(), "stay")
        require((self.scales**2 > 0).all(), "scales")


class HmmFilter(Staged):
    PARAMS = HmmParams

    def __init__(self, params: HmmParams, horizon: int) -> None:
        self.index, self.leveller = params.index, Leveller(params.levelling)
        self.stay, self.oldest, self.power = params.stay, params.oldest, params.power
        self.lines, self.variances = np.array([params.intercepts, params.slopes]), params.scales**2
        self.times, self.cdfs = passage_cdfs(self.stay, horizon, params.absorbs)
        self.calibration, self.horizon = params.calibration, float(horizon)
        self.stage_count = len(self.stay)

    def fresh(self) -> tuple[np.ndarray, ...]:
        return np.eye(len(self.stay))[0], self.leveller.fresh()

    def layout(self) -> Layout:
        return {"probabilities": {}, "levelling": Leveller.FIELDS}

    def update(self, states: States, steps: Steps) -> None:
        index, added_variance = self.index.apply(steps.values)
        index = self.leveller.update(states[1], steps, index)
        moves = (steps.source, steps.target, steps.elapsed, np.minimum(steps.age, self.oldest))
        model = (self.stay, self.lines, self.variances, self.power)
        forward(states[0], *moves, index, added_variance, *model)

    def forecast(self, states: States, rows: np.ndarray) -> np.ndarray:
        quantiles = mixture_quantiles(states[0][rows], self.cdfs, self.times)
        return calibrated(quantiles, self.calibration, self.horizon)

    def stage_probabilities(self, states: States, rows: np.ndarray) -> np.ndarray:
        return states[0][rows]


def passage_cdfs(stay: np.ndarray, horizon: int, absorbs: bool) -> tuple[np.ndarray, np.ndarray]:
    """Times, and each state's CDF of remaining life at them.

    The chance of failing at step n is spread from n − ½ to n + ½, which keeps the mean. A life
    that fails at its last reading is absorbed one step later, so pinned chains count one less.
    """
    steps = tabulated_steps(horizon)
    working = np.ones(len(stay))
    working[-1] = not absorbs
    cdfs = 1.0 - _survival(stay, working, steps + (not absorbs))
    times = np.minimum(steps + 0.5, horizon)
    return np.r_[0.0, times], np.ascontiguousarray(np.c_[1.0 - working, cdfs])


@kernel()
def _survival(stay: np.ndarray, working: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Qⁿ1 [states, steps]."""
    found, alive, n = np.zeros((len(stay), len(steps))), working.copy(), 0
    for j in range(len(steps)):
        while n < steps[j] and alive[0] > 1e-12:
            for k in range(len(stay)):
                onward = alive[k + 1] if k + 1 < len(stay) else 0.0
                alive[k] = stay[k] * alive[k] + (1.0 - stay[k]) * onward
            n += 1
        for k in range(len(stay)):
            found[k, j] = alive[k]
    return found


@kernel()
def forward(
    alphas: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    elapsed: np.ndarray,
    age: np.ndarray,
    index: np.ndarray,
    added_variance: np.ndarray,
    stay: np.ndarray,
    lines: np.ndarray,
    variances: np.ndarray,
    power: float,
) -> None:
    """α ← normalise(density^power ⊙ αQ), with one product by Q for each elapsed step."""
    densities, best = np.empty((len(stay), _BLOCK)), np.empty(_BLOCK)
    for start in range(0, len(source), _BLOCK):
        block = slice(start, start + _BLOCK)
        seen, added = index[block], added_variance[block]
        _densities(seen, added, age[block], lines, variances, power, densities, best)
        _recur(alphas, source[block], target[block], elapsed[block], stay, densities)


# This is not marked `vectorise`, because rounding would then depend on a reading's place in the
# batch.
@kernel(allocates=False)
def _densities(
    index: np.ndarray,
    added_variance: np.ndarray,
    age: np.ndarray,
    lines: np.ndarray,
    variances: np.ndarray,
    power: float,
    out: np.ndarray,
    best: np.ndarray,
) -> None:
    """Fill `out` [states, readings] with densities relative to the best state's."""
    incomplete = 0
    for i in range(len(index)):
        best[i] = -np.inf
        incomplete += added_variance[i] > 0
    for k in range(len(variances)):
        logs, intercept, slope, variance = out[k], lines[0, k], lines[1, k], variances[k]
        precision, constant = 1.0 / variance, log(variance)
        for i in range(len(index)):
            logs[i] = (index[i] - intercept - slope * age[i]) ** 2 * precision + constant
        for i in range(len(index) if incomplete else 0):
            if added_variance[i] > 0:
                widened = variance + added_variance[i]
                logs[i] = (index[i] - intercept - slope * age[i]) ** 2 / widened + log(widened)
        for i in range(len(index)):
            best[i] = -logs[i] if -logs[i] > best[i] else best[i]
    for k in range(len(variances)):
        logs = out[k]
        for i in range(len(index)):
            exponent = -0.5 * power * (logs[i] + best[i])
            logs[i] = max(exp(exponent if exponent < 0 else 0.0), _LEAST_DENSITY)  # NaN gives 1


@kernel(allocates=False)
def _recur(
    alphas: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    elapsed: np.ndarray,
    stay: np.ndarray,
    densities: np.ndarray,
) -> None:
    states = np.uint64(len(stay))  # unsigned, or each index is checked for being negative
    for i in range(np.uint64(len(source))):
        before, alpha = alphas[source[i]], alphas[target[i]]
        for _ in range(elapsed[i] - 1):
            _advance(before, alpha, stay, states, None)
            before = alpha
        if elapsed[i]:
            _advance(before, alpha, stay, states, densities[:, i])
        else:
            _advance(before, alpha, None, states, densities[:, i])


@kernel(allocates=False, inner=True)
def _advance(before: np.ndarray, alpha: np.ndarray, stay: Any, states: Any, density: Any) -> None:
    """Take one filter step. With no `stay` no time passes; with no `density` nothing is seen."""
    came = total = 0.0
    for k in range(states):
        stayed = before[k] if stay is None else before[k] * stay[k]
        weight, came = stayed + came, before[k] - stayed
        alpha[k] = weight = weight if density is None else weight * density[k]
        total += weight
    scale, least = 1.0 / total, _LEAST_WEIGHT * total
    for k in range(states):
        alpha[k] = alpha[k] * scale if alpha[k] > least else 0.0
