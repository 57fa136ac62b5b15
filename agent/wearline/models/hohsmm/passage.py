"""Time to the end of the failure state's dwell, by dynamic programming.

With h(d) the hazard of leaving the current state after its step number d + 1,

    F(t | history, d) = h(d) G(t | history) + (1 − h(d)) F(t − 1 | history, d + 1)
    G(t | history)    = Σ_c P(c | history) F(t − 1 | history then c, 0), or 1 in the failure state.
"""

from typing import NamedTuple

import numpy as np

from wearline.models.distribution import tabulated_steps
from wearline.models.hohsmm.chain import Chain
from wearline.numerics.jit import kernel

# This many dwells of each state are tabulated and interpolated, which bounds the table's size.
_DWELL_KNOTS = 48


class Passage(NamedTuple):
    times: np.ndarray  # [points]
    cdfs: np.ndarray  # [histories, knots, points] F at dwell = knot × the state's stride
    strides: np.ndarray  # [states]


def tabulate(chain: Chain, horizon: int) -> Passage:
    steps = tabulated_steps(horizon)
    strides = -(-chain.lengths // _DWELL_KNOTS)
    knots = int(((chain.lengths - 1) // strides).max()) + 2
    cdfs = np.zeros((len(chain.state), knots, len(steps) + 1), np.float32)
    dwell = (chain.state, chain.hazard, chain.lengths)
    after = _after_dwell(*dwell, chain.successor, chain.transitions, chain.failure_state, horizon)
    _during_dwell(*dwell, after, strides, steps, cdfs)
    # A whole number of steps stands for the half step on either side, which keeps the mean.
    return Passage(np.minimum(np.concatenate([[0.0], steps + 0.5]), horizon), cdfs, strides)


@kernel(vectorise=True)
def _after_dwell(
    state: np.ndarray,
    hazard: np.ndarray,
    lengths: np.ndarray,
    successor: np.ndarray,
    transitions: np.ndarray,
    failure_state: int,
    horizon: int,
) -> np.ndarray:
    """G [histories, horizon + 1]."""
    after = np.ones((len(state), horizon + 1))
    during = np.zeros((len(state), hazard.shape[1]))  # F(t − 1), then F(t)
    for t in range(horizon + 1):
        for history in range(len(state)):
            if state[history] != failure_state:
                total = 0.0
                for c in range(transitions.shape[1]):
                    total += transitions[history, c] * during[successor[history, c], 0]
                after[history, t] = total
        for history in range(len(state)):
            c = state[history]
            _step(during[history], hazard[c], lengths[c], after[history, t])
    return after


@kernel()
def _during_dwell(
    state: np.ndarray,
    hazard: np.ndarray,
    lengths: np.ndarray,
    after: np.ndarray,
    strides: np.ndarray,
    steps: np.ndarray,
    cdfs: np.ndarray,
) -> None:
    """F at the given steps, into columns 1 and on of `cdfs`."""
    for history in range(len(state)):
        c = state[history]
        during = np.zeros(lengths[c])
        point = 0
        for t in range(after.shape[1]):
            _step(during, hazard[c], lengths[c], after[history, t])
            if t == steps[point]:
                point += 1
                for knot in range(cdfs.shape[1]):
                    cdfs[history, knot, point] = during[min(knot * strides[c], lengths[c] - 1)]


@kernel(inline=True, allocates=False)
def _step(during: np.ndarray, hazard: np.ndarray, length: int, after: float) -> None:
    for d in range(length - 1):
        during[d] = hazard[d] * after + (1 - hazard[d]) * during[d + 1]
    during[length - 1] += hazard[length - 1] * (after - during[length - 1])
