"""Tensor-factorised transitions under a hierarchical Dirichlet prior, with no self-transitions.

Lag j ≥ 2 sends the state that it saw to one of k_j latent classes, with probabilities π_j. The
newest state i and one class from each lag make a cell, which has its own next-state law:

    P(c | history) = Σ_cell λ̄[i, cell](c) Π_j π_j(class | state at lag j)
    λ̄[i, cell](c) = λ[i, cell](c) / (1 − λ[i, cell](i)) for c ≠ i,   λ ~ Dir(α λ₀),   λ₀ ~ Dir(α₀/C)

A lag with one class has no influence. Stage 1 allocates states to classes outright and samples
the k_j; stage 2 holds them and lets π be soft.
"""

import math

import numpy as np
from scipy.special import stirling2

from wearline.models.hohsmm.chain import list_histories
from wearline.numerics.jit import kernel

_CONCENTRATION = 1.0  # α: a weak prior, worth one transition
_BASE_CONCENTRATION = 1.0  # α₀, as in the paper
_LAG_PENALTY = 0.5  # φ in the prior p(k_j) ∝ exp(−φ j k_j); a judgement
_LEAST_SHARE = 1e-9  # keeps probabilities off zero, for logarithms and divisions


class TransitionTensor:
    """One state of the Markov chain Monte Carlo over the transition parameters."""

    def __init__(self, states: int, order: int, rng: np.random.Generator) -> None:
        self.states, self.rng = states, rng
        self.lags = list_histories(states, order).lags
        self.base = np.full(states, 1 / states)  # λ₀
        # Given k, every partition of the states into k classes is as likely as any other.
        sizes = np.arange(1, states + 1)
        penalty = _LAG_PENALTY * np.outer(np.arange(2, order + 1), sizes)
        self.log_prior = -penalty - np.log(stirling2(states, sizes))
        self.allocate(np.zeros((order - 1, states), np.int64))

    def allocate(self, classes: np.ndarray) -> None:
        """Send each state to one class [order − 1, states], and start the cells' laws afresh."""
        self.classes = classes
        self.allocations = [np.eye(row.max() + 1)[row] for row in classes]  # π
        cells = int(np.prod(classes.max(axis=1) + 1))
        self.laws = np.tile(self.base, (self.states, cells, 1))  # λ

    def transitions(self) -> np.ndarray:
        """P(next state | history) [histories, states]."""
        return np.einsum("hk,hkc->hc", self._cell_weights(), self._moving_laws()[self.lags[:, 0]])

    def sample_classes(self, counts: np.ndarray) -> None:
        """Stage 1: search the hard allocations, given `counts` [histories, states] of moves."""
        classes = self.classes.copy()
        uniforms = self.rng.random((*classes.shape, 2))
        prior = _CONCENTRATION * self.base
        search_classes(classes, self.lags, counts, prior, self.log_prior, uniforms)
        if not np.array_equal(classes, self.classes):
            self.allocate(classes)
        self._sample_laws(self._sample_cells(counts)[0])

    def sample_allocations(self, counts: np.ndarray) -> None:
        """Stage 2: the latent classes z of every move, then π, λ and λ₀ given them."""
        moves, visits = self._sample_cells(counts)
        visits = visits.reshape(len(visits), *(pi.shape[1] for pi in self.allocations))
        for j, allocation in enumerate(self.allocations):
            by_class = np.moveaxis(visits, j + 1, 1).reshape(len(visits), allocation.shape[1], -1)
            seen = np.eye(self.states)[self.lags[:, j + 1]].T @ by_class.sum(axis=2)
            self.allocations[j] = self._dirichlet(1 / self.states + seen)
        self._sample_laws(moves)

    def _cell_weights(self) -> np.ndarray:
        """Π_j π_j [histories, cells]."""
        weights = np.ones((len(self.lags), 1))
        for j, allocation in enumerate(self.allocations):
            outer = weights[:, :, None] * allocation[self.lags[:, j + 1], None]
            weights = outer.reshape(len(weights), -1)
        return weights

    def _moving_laws(self) -> np.ndarray:
        """λ̄."""
        moving = self.laws * (1 - np.eye(self.states))[:, None]
        return moving / moving.sum(axis=2, keepdims=True)

    def _sample_cells(self, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Share the moves among cells: counts shaped like λ, and counts [histories, cells]."""
        history, following = np.nonzero(counts)
        newest = self.lags[history, 0]
        odds = self._cell_weights()[history] * self._moving_laws()[newest, :, following]
        drawn = self.rng.multinomial(counts[history, following], odds / odds.sum(axis=1)[:, None])
        moves = np.zeros(self.laws.shape, np.int64)
        visits = np.zeros((len(counts), self.laws.shape[1]))
        np.add.at(moves.swapaxes(1, 2), (newest, following), drawn)
        np.add.at(visits, history, drawn)
        return moves, visits

    def _sample_laws(self, moves: np.ndarray) -> None:
        """Draw λ and λ₀. Imputing the self-transitions that were left out makes λ Dirichlet."""
        own = np.arange(self.states)
        made = moves.sum(axis=2)
        leaves = np.clip(1 - self.laws[own, :, own], _LEAST_SHARE, 1.0)
        completed = moves.astype(np.float64)
        # The sum of n geometric variables is negative binomial.
        completed[own, :, own] = (made > 0) * self.rng.negative_binomial(made.clip(1), leaves)
        prior = _CONCENTRATION * self.base
        self.laws = self._dirichlet(prior + completed)
        tables = _count_tables(moves.reshape(-1, self.states), prior, self.rng.random(made.sum()))
        self.base = self._dirichlet(_BASE_CONCENTRATION / self.states + tables)

    def _dirichlet(self, concentration: np.ndarray) -> np.ndarray:
        draws = self.rng.standard_gamma(concentration) + 1e-300
        draws = draws / draws.sum(axis=-1, keepdims=True) + _LEAST_SHARE
        return draws / draws.sum(axis=-1, keepdims=True)


@kernel()
def _count_tables(moves: np.ndarray, prior: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    """m₀: move number r of a cell to state c was drawn from λ₀ with chance αλ₀ / (r + αλ₀)."""
    tables, used = np.zeros(len(prior)), 0
    for cell in range(len(moves)):
        for c in range(len(prior)):
            for r in range(moves[cell, c]):
                tables[c] += uniforms[used] < prior[c] / (r + prior[c])
                used += 1
    return tables


@kernel()
def search_classes(
    classes: np.ndarray,
    lags: np.ndarray,
    counts: np.ndarray,
    prior: np.ndarray,
    log_prior: np.ndarray,
    uniforms: np.ndarray,
) -> None:
    """One Metropolis sweep: each state of each lag may join another class or found a new one."""
    states = len(prior)
    evidence = log_evidence(classes, lags, counts, prior)
    for j in range(len(classes)):
        for state in range(states):
            before = classes[j].copy()
            size_before = _renumber(before, -1)
            others = _renumber(classes[j], state)
            classes[j, state] = int(uniforms[j, state, 0] * (others + 1))
            size = _renumber(classes[j], -1)
            proposed = log_evidence(classes, lags, counts, prior)
            gain = proposed + log_prior[j, size - 1] - evidence - log_prior[j, size_before - 1]
            if np.log(uniforms[j, state, 1]) < gain:
                evidence = proposed
            else:
                for c in range(states):
                    classes[j, c] = before[c]


@kernel()
def _renumber(classes: np.ndarray, skipped: int) -> int:
    """Number the classes in order of appearance, leaving one state out. Returns their count."""
    numbers, count = np.full(len(classes), -1), 0
    for state in range(len(classes)):
        if state != skipped:
            if numbers[classes[state]] < 0:
                numbers[classes[state]] = count
                count += 1
            classes[state] = numbers[classes[state]]
    return count


@kernel()
def log_evidence(
    classes: np.ndarray, lags: np.ndarray, counts: np.ndarray, prior: np.ndarray
) -> float:
    """log P(moves | hard allocation). λ̄ is Dirichlet over the other states, and integrates out."""
    states = len(prior)
    sizes, cells = np.ones(len(classes), np.int64), states
    for j in range(len(classes)):
        for c in range(states):
            sizes[j] = max(sizes[j], classes[j, c] + 1)
        cells *= sizes[j]
    moves = np.zeros((cells, states))
    for history in range(len(lags)):
        cell = 0
        for j in range(len(classes)):
            cell = cell * sizes[j] + classes[j, lags[history, j + 1]]
        for c in range(states):
            moves[cell * states + lags[history, 0], c] += counts[history, c]
    evidence = 0.0
    for cell in range(cells):
        made = weight = 0.0
        for c in range(states):
            made += moves[cell, c]
            weight += prior[c] if c != cell % states else 0.0
            if moves[cell, c] > 0:
                evidence += math.lgamma(prior[c] + moves[cell, c]) - math.lgamma(prior[c])
        if made > 0:
            evidence += math.lgamma(weight) - math.lgamma(weight + made)
    return evidence
