"""The E-step: scaled forward-backward on a left-to-right chain."""

from typing import NamedTuple

import numpy as np

from wearline.numerics.fastmath import exp
from wearline.numerics.jit import kernel
from wearline_trainer.lives import Life

_UNLIKELY = 1e-30  # stands for a probability of 0, so that one odd life cannot stop the fit


class Timeline(NamedTuple):
    """Every step of every life, end to end."""

    values: np.ndarray  # the health index; NaN where there was no reading
    ages: np.ndarray
    starts: np.ndarray  # [lives + 1]
    failed: np.ndarray  # [lives]
    folds: np.ndarray  # each step's fold, by asset

    @classmethod
    def of(cls, paths: list[tuple[Life, np.ndarray]]) -> "Timeline":
        """Build the timeline from pairs of a life and its health index."""
        lives, values, ages = [life for life, _ in paths], [], []
        for life, index in paths:
            size = max(life.index[-1], int(life.end)) + 1
            values.append(np.full(size, np.nan))
            ages.append(np.arange(size, dtype=float))
            values[-1][life.index], ages[-1][life.index] = index, life.age
        sizes = [len(one) for one in values]
        assets = np.unique([life.asset for life in lives], return_inverse=True)[1]
        return cls(
            np.concatenate(values),
            np.concatenate(ages),
            np.cumsum([0, *sizes]),
            np.array([life.failed for life in lives]),
            np.repeat(assets % 5, sizes),
        )

    def even_split(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Weights and moves to start EM from, as if each life spent equal time in each state."""
        sizes = np.diff(self.starts)
        typical = sizes[self.failed].mean()
        whole = np.repeat(np.where(self.failed, sizes, np.maximum(1.2 * sizes, typical)), sizes)
        state = np.minimum((self.ages / whole * count).astype(int), count - 1)
        moves = np.outer([max(typical / count - 1, 1.0), 1.0], np.full(count, len(sizes)))
        return np.ascontiguousarray(np.eye(count)[state]), moves


def smooth(
    timeline: Timeline, stay: np.ndarray, lines: np.ndarray, pinned: bool
) -> tuple[np.ndarray, np.ndarray, float]:
    """P(state) [steps, states], the expected stays and departures [2, states], log-likelihood."""
    weights, moves = np.empty((len(timeline.values), len(stay))), np.zeros((2, len(stay)))
    ended = timeline.failed & pinned
    total = _smooth(
        timeline.values, timeline.ages, timeline.starts, ended, stay, lines, weights, moves
    )
    return weights, moves, total


@kernel(vectorise=True)
def _smooth(
    values: np.ndarray,
    ages: np.ndarray,
    starts: np.ndarray,
    ended: np.ndarray,
    stay: np.ndarray,
    lines: np.ndarray,
    weights: np.ndarray,
    moves: np.ndarray,
) -> float:
    count, total = len(stay), 0.0
    constants = -np.log(lines[2] * np.sqrt(2 * np.pi))
    for life in range(len(ended)):
        first, size = starts[life], starts[life + 1] - starts[life]
        alpha, density = weights[first : first + size], np.ones((size, count))
        for t in range(size):
            if not np.isnan(values[first + t]):
                for k in range(count):
                    miss = values[first + t] - lines[0, k] - lines[1, k] * ages[first + t]
                    density[t, k] = exp(max(constants[k] - 0.5 * (miss / lines[2, k]) ** 2, -60.0))
        total += _forward(alpha, density, stay)
        beta = np.ones(count)
        if ended[life]:
            beta[:] = _UNLIKELY
            beta[-1] = 1.0 - stay[-1]
            moves[1, -1] += 1.0
        total += np.log((alpha[-1] * beta).sum())
        _backward(alpha, density, stay, beta, moves)
    return total


@kernel(vectorise=True)
def _forward(alpha: np.ndarray, density: np.ndarray, stay: np.ndarray) -> float:
    total = 0.0
    for t in range(len(alpha)):
        scale = 0.0
        for k in range(len(stay)):
            if t == 0:
                prior = 1.0 if k == 0 else 0.0
            else:
                prior = alpha[t - 1, k] * stay[k]
                prior += alpha[t - 1, k - 1] * (1.0 - stay[k - 1]) if k else 0.0
            alpha[t, k] = prior * density[t, k]
            scale += alpha[t, k]
        for k in range(len(stay)):
            alpha[t, k] = max(alpha[t, k] / scale, 1e-100)
        total += np.log(scale)
    return total


@kernel(vectorise=True)
def _backward(
    alpha: np.ndarray, density: np.ndarray, stay: np.ndarray, beta: np.ndarray, moves: np.ndarray
) -> None:
    """Turns α into P(state) in place, and adds up the expected moves."""
    count = len(stay)
    stays, leaves = np.zeros(count), np.zeros(count)
    for t in range(len(alpha) - 1, -1, -1):
        inner = t < len(alpha) - 1
        if inner:
            for k in range(count):
                stays[k] = stay[k] * density[t + 1, k] * beta[k]
            for k in range(count - 1):
                leaves[k] = (1.0 - stay[k]) * density[t + 1, k + 1] * beta[k + 1]
            for k in range(count):
                beta[k] = stays[k] + leaves[k]
        joint = largest = 0.0
        for k in range(count):
            joint += alpha[t, k] * beta[k]
            largest = max(largest, beta[k])
        for k in range(count):
            if inner:
                moves[0, k] += alpha[t, k] * stays[k] / joint
                moves[1, k] += alpha[t, k] * leaves[k] / joint
            alpha[t, k] *= beta[k] / joint
            beta[k] = max(beta[k] / largest, 1e-100)
