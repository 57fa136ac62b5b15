"""The state estimate of `right-time`, from a pool of left-to-right HMMs.

Every member of the pool is filtered, and the most likely one is followed. Each of its states
carries a summary of the path that leads there (steps, readings and their sum in every state so
far), so durations and means are decoded from the past alone, in a row of fixed size.
"""

from typing import Annotated, NamedTuple

import numpy as np

from wearline.features.index import ScalarIndex
from wearline.formats.params import FLAT, Array, Params, require
from wearline.models.base import Layout, States, Steps, branch
from wearline.numerics.jit import kernel

# No state is ever ruled out, so that the filter recovers from a burst of bad readings.
_LEAST_PROBABILITY = 1e-30
_LEAST_READINGS = 1e-6  # with less weight of readings in a state, its mean is the model's


class Decoded(NamedTuple):
    """What the most likely member says of each asset."""

    member: np.ndarray  # [n]
    state: np.ndarray  # [n]
    spent: np.ndarray  # [n] steps since the state was entered
    covariates: np.ndarray  # [n, (states − 1)(1 + indicators)] earlier durations, then means


class Indicators(Params):
    """What the HMMs observe: the health index if `index` is given, else the sensors `columns`."""

    sensors: int  # the number of sensors in the schema
    columns: Annotated[np.ndarray, Array("columns", dtype=np.int64)]
    index: ScalarIndex | None

    def derived_lengths(self) -> dict[str, int]:
        return {"sensors": self.sensors, "indicators": self.count}

    def check(self) -> None:
        among_sensors = ((self.columns >= 0) & (self.columns < self.sensors)).all()
        require(self.count and among_sensors, "columns")

    @property
    def count(self) -> int:
        return 1 if self.index else len(self.columns)

    def apply(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The indicators [n, count], and the variance that missing sensors add [n]."""
        if self.index is None:
            return np.ascontiguousarray(values[:, self.columns]), np.zeros(len(values))
        index, added_variance = self.index.apply(values)
        return index.reshape(-1, 1), added_variance


class PoolParams(Params):
    indicators: Annotated[Indicators, FLAT]
    means: Annotated[np.ndarray, Array("members", "states", "indicators")]
    variances: Annotated[np.ndarray, Array("members", "states", "indicators")]
    # The chance of staying for one more step.
    stay: Annotated[np.ndarray, Array("members", "states")]
    limits: Annotated[np.ndarray, Array(2, "indicators")]  # the least and the most in training
    viterbi: bool  # summarise the best path, not the mean over paths

    def derived_lengths(self) -> dict[str, int]:
        stable = self.means.shape[1] - 1
        return {"stable_states": stable, "covariates": stable * (1 + self.indicators.count)}

    def check(self) -> None:
        members, states = self.stay.shape
        require(members >= 1 and states >= 2, "means", "needs a member and two states")
        require((self.variances > 0).all(), "variances")
        require(((self.stay > 0) & (self.stay <= 1)).all(), "stay")


class Pool:
    """The online state estimate. Training decodes its lives with this class too."""

    def __init__(self, params: PoolParams) -> None:
        self.indicators, self.limits = params.indicators, params.limits
        self.viterbi = params.viterbi
        self.means, self.variances, self.stay = params.means, params.variances, params.stay

    def fresh(self) -> tuple[np.ndarray, ...]:
        """Log-likelihoods; filtered probabilities; the decoder's scores; the path summaries."""
        members, states, indicators = self.means.shape
        start = np.tile(np.eye(states)[0], members)
        paths = np.zeros(members * states * states * (1 + 2 * indicators))
        return np.zeros(members), start, start.copy(), paths

    def layout(self) -> Layout:
        return {"log_likelihoods": {}, "probabilities": {}, "scores": {}, "paths": {}}

    def update(self, states: States, steps: Steps) -> None:
        observed, added_variance = self.indicators.apply(steps.values)
        # an outlier must not decide which member is likeliest
        observed = np.clip(observed, *self.limits)
        moves = (steps.source, steps.target, steps.elapsed, observed, added_variance)
        held = (states[0], states[1], states[2], states[3])
        _update(*held, *moves, self.means, self.variances, self.stay, self.viterbi)

    def decode(self, states: States, rows: np.ndarray) -> Decoded:
        return Decoded(*_decode(states[0], states[2], states[3], rows, self.means))


@kernel()
def _update(
    log_likelihoods: np.ndarray,
    filtered: np.ndarray,
    scores: np.ndarray,
    paths: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    elapsed: np.ndarray,
    observed: np.ndarray,
    added_variance: np.ndarray,
    means: np.ndarray,
    variances: np.ndarray,
    stay: np.ndarray,
    viterbi: bool,
) -> None:
    members, states, indicators = means.shape
    density = np.empty(states)
    for i in range(len(source)):
        log_likelihood = branch(log_likelihoods, source[i], target[i])
        probability = branch(filtered, source[i], target[i]).reshape(members, states)
        score = branch(scores, source[i], target[i]).reshape(members, states)
        path = branch(paths, source[i], target[i]).reshape(members, states, states, -1)
        for m in range(members):
            for _ in range(elapsed[i]):
                _advance(probability[m], score[m], path[m], stay[m], viterbi)
            scale = _densities(observed[i], added_variance[i], means[m], variances[m], density)
            log_likelihood[m] += scale + np.log(_condition(probability[m], density))
            _condition(score[m], density)
            for d in range(indicators):
                if not np.isnan(observed[i, d]):
                    for k in range(states):
                        path[m, k, k, 1 + d] += 1.0
                        path[m, k, k, 1 + indicators + d] += observed[i, d]


@kernel(allocates=False)
def _advance(
    probability: np.ndarray, score: np.ndarray, path: np.ndarray, stay: np.ndarray, viterbi: bool
) -> None:
    """One step on. A state's path is its best way in (Viterbi), or the mean over both ways."""
    for k in range(len(stay) - 1, 0, -1):
        probability[k] = probability[k] * stay[k] + probability[k - 1] * (1 - stay[k - 1])
        stayed, came = score[k] * stay[k], score[k - 1] * (1 - stay[k - 1])
        if viterbi:
            score[k], share = max(stayed, came), 1.0 if came > stayed else 0.0
        else:
            score[k], share = stayed + came, came / (stayed + came) if came > 0 else 0.0
        path[k, k, 0] += 1.0
        for j in range(k + 1):
            for item in range(path.shape[2]):
                path[k, j, item] += share * (path[k - 1, j, item] - path[k, j, item])
        path[k, k - 1, 0] += share
    probability[0] *= stay[0]
    score[0] *= stay[0]
    path[0, 0, 0] += 1.0


@kernel(allocates=False)
def _densities(
    observed: np.ndarray,
    added_variance: float,
    means: np.ndarray,
    variances: np.ndarray,
    density: np.ndarray,
) -> float:
    """Each state's Gaussian density over the largest of them, whose logarithm is returned."""
    largest = -np.inf
    for k in range(len(density)):
        density[k] = 0.0
        for d in range(len(observed)):
            if not np.isnan(observed[d]):
                variance = variances[k, d] + added_variance
                misfit = (observed[d] - means[k, d]) ** 2 / variance
                density[k] -= 0.5 * (misfit + np.log(2 * np.pi * variance))
        largest = max(largest, density[k])
    for k in range(len(density)):
        density[k] = np.exp(density[k] - largest)
    return largest


@kernel(allocates=False)
def _condition(probability: np.ndarray, density: np.ndarray) -> float:
    """Bayes' rule in place. Returns the evidence."""
    evidence = 0.0
    for k in range(len(density)):
        probability[k] = max(probability[k], _LEAST_PROBABILITY) * density[k]
        evidence += probability[k]
    for k in range(len(density)):
        probability[k] = max(probability[k] / evidence, _LEAST_PROBABILITY)
    return evidence


@kernel()
def _decode(
    log_likelihoods: np.ndarray,
    scores: np.ndarray,
    paths: np.ndarray,
    rows: np.ndarray,
    means: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    members, states, indicators = means.shape
    member, state = np.empty(len(rows), np.int64), np.empty(len(rows), np.int64)
    spent = np.empty(len(rows))
    covariates = np.empty((len(rows), (states - 1) * (1 + indicators)))
    for i in range(len(rows)):
        m = member[i] = log_likelihoods[rows[i]].argmax()
        k = state[i] = scores[rows[i], m * states : (m + 1) * states].argmax()
        path = paths[rows[i]].reshape(members, states, states, -1)[m, k]
        spent[i] = path[k, 0]
        for j in range(states - 1):
            covariates[i, j] = path[j, 0]
            for d in range(indicators):
                readings, total = path[j, 1 + d], path[j, 1 + indicators + d]
                mean = total / readings if readings > _LEAST_READINGS else means[m, j, d]
                covariates[i, states - 1 + j * indicators + d] = mean
    return member, state, spent, covariates
