"""The two-stage Gibbs sampler, for one segmentation."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from wearline.models.hohsmm.chain import list_histories
from wearline.numerics.jit import kernel
from wearline_trainer.fit.hohsmm.segments import Segments
from wearline_trainer.fit.hohsmm.tensor import TransitionTensor

_PRIOR_VARIANCE = 1e-2  # a share of the variance of the centres, with the weight of two readings
_PRIOR_READINGS = 0.01  # the weight, in readings, of a state's centre as the prior for its mean


class Posterior(NamedTuple):
    inclusion: np.ndarray  # [max order] the share of stage 1's samples in which a lag matters
    classes: np.ndarray  # [order] k
    transitions: np.ndarray  # [histories, states]; this and the next two are posterior means
    means: np.ndarray
    variances: np.ndarray
    labels: np.ndarray  # [segments] the state that was sampled most often
    log_emissions: float  # log of the posterior mean of f(values | states)
    log_moves: float  # the posterior mean of log P(states)


class _Sampler:
    def __init__(self, segments: Segments, order: int, rng: np.random.Generator) -> None:
        self.segments, self.rng = segments, rng
        self.labels = segments.labels.copy()
        self.states = len(segments.centres)
        self.set_order(order)

    def set_order(self, order: int) -> None:
        self.successor = list_histories(self.states, order).successor
        self.order, self.tensor = order, TransitionTensor(self.states, order, self.rng)

    def sweep(self, stage: int) -> tuple[float, float]:
        """Draw every unknown once. Returns log f(values | states) and log P(states)."""
        first = self.segments.first
        counts = count_moves(self.labels, first, self.successor)
        if stage == 1:
            self.tensor.sample_classes(counts)
        else:
            self.tensor.sample_allocations(counts)
        self.transitions = self.tensor.transitions()
        self._sample_emissions()
        densities = self.segments.log_densities(self.means, self.variances)
        chain = (self.transitions, self.successor, self.order)
        sample_labels(self.labels, first, densities, *chain, self.rng.random(len(first)))
        log_moves = counts[counts > 0] @ np.log(self.transitions[counts > 0])
        return densities[np.arange(len(first)), self.labels].sum(), log_moves

    def _sample_emissions(self) -> None:
        """Normal-inverse-gamma, centred on the clusters."""
        segments, centres = self.segments, self.segments.centres

        def by_state(weights: np.ndarray) -> np.ndarray:
            return np.bincount(self.labels, weights, self.states)

        offsets = segments.means - centres[self.labels]
        readings = by_state(segments.counts) + _PRIOR_READINGS
        shift = by_state(segments.counts * offsets) / readings
        scatter = by_state(segments.scatter + segments.counts * offsets**2) - readings * shift**2
        scale = _PRIOR_VARIANCE * centres.var() + scatter / 2
        self.variances = scale / self.rng.standard_gamma(2 + readings / 2)
        self.means = self.rng.normal(centres + shift, np.sqrt(self.variances / readings))


def sample_posterior(
    segments: Segments, max_order: int, sweeps: int, rng: np.random.Generator
) -> Posterior:
    """Run each stage for `sweeps`, of which the first half is burn-in."""
    sampler = _Sampler(segments, max_order, rng)
    inclusion, classes = _select_lags(sampler, sweeps)
    sampler.set_order(len(classes) + 1)
    sampler.tensor.allocate(classes)

    votes = np.zeros((len(segments.first), sampler.states), np.int64)
    samples = []
    for sweep in range(sweeps):
        scores = sampler.sweep(stage=2)
        if sweep >= sweeps // 2:
            votes[np.arange(len(votes)), sampler.labels] += 1
            samples.append((sampler.transitions, sampler.means, sampler.variances, *scores))
    transitions, means, variances, log_emissions, log_moves = zip(*samples, strict=True)
    return Posterior(
        inclusion,
        np.concatenate([[sampler.states], classes.max(axis=1) + 1]),
        np.mean(transitions, axis=0),
        np.mean(means, axis=0),
        np.mean(variances, axis=0),
        votes.argmax(axis=1),
        logsumexp(log_emissions) - np.log(len(samples)),
        float(np.mean(log_moves)),
    )


def _select_lags(sampler: _Sampler, sweeps: int) -> tuple[np.ndarray, np.ndarray]:
    """Stage 1: inclusion probabilities, and the commonest allocation of each lag that matters."""
    samples = []
    for _ in range(sweeps):
        sampler.sweep(stage=1)
        samples.append(sampler.tensor.classes)
    kept = np.array(samples[sweeps // 2 :])
    inclusion = np.concatenate([[1.0], kept.any(axis=2).mean(axis=0)])
    classes = np.zeros((np.flatnonzero(inclusion > 0.5)[-1], sampler.states), np.int64)
    for j in np.flatnonzero(inclusion[1:] > 0.5):
        classes[j] = Counter(tuple(row) for row in kept[:, j] if row.any()).most_common(1)[0][0]
    return inclusion, classes


@kernel()
def count_moves(labels: np.ndarray, first: np.ndarray, successor: np.ndarray) -> np.ndarray:
    """How often each history was followed by each state."""
    counts, history = np.zeros(successor.shape, np.int64), 0
    for s in range(len(labels)):
        if first[s]:
            history = labels[s]
        else:
            counts[history, labels[s]] += 1
            history = successor[history, labels[s]]
    return counts


@kernel()
def sample_labels(
    labels: np.ndarray,
    first: np.ndarray,
    log_densities: np.ndarray,
    transitions: np.ndarray,
    successor: np.ndarray,
    order: int,
    uniforms: np.ndarray,
) -> None:
    """Draw each segment's state given all others, the latent classes being summed out:

    P(c) ∝ f(values | c) P(c | history) Π P(each of the next `order` states | its history).
    """
    states = transitions.shape[1]
    odds, history = np.empty(states), 0
    for s in range(len(labels)):
        largest = -np.inf
        for c in range(states):
            chance = 1.0 if first[s] else transitions[history, c]
            ahead = c if first[s] else successor[history, c]
            for later in range(s + 1, min(s + order + 1, len(labels))):
                if first[later]:
                    break
                chance *= transitions[ahead, labels[later]]
                ahead = successor[ahead, labels[later]]
            odds[c] = np.log(chance) + log_densities[s, c]
            largest = max(largest, odds[c])
        total = 0.0
        for c in range(states):
            total += np.exp(odds[c] - largest)
            odds[c] = total
        for c in range(states):
            if uniforms[s] * total < odds[c]:
                labels[s] = c
                break
        history = labels[s] if first[s] else successor[history, labels[s]]
