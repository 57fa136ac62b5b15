"""Piecewise exponential regression, as a Poisson likelihood for each interval of the time ahead.

    log L = Σₙ Σₖ dₙₖ ηₙₖ − tₙₖ exp(ηₙₖ),    ηₙₖ = xₙ · βₖ

with d the failures and t the time at risk. The prior ties β from one interval to the next, and
gives each input a scale of its own, which the evidence sets (MacKay's update). So an input that
says nothing is shrunk away, and there is no penalty to search for.
"""

import numpy as np
from scipy import linalg

_ROUNDS = 40
_TOLERANCE = 0.01  # in log rate
_NEXT_INTERVAL = 0.9  # the prior correlation of an effect with its neighbour in time
_NEXT_SEGMENT = 0.5  # the prior correlation between one input's rises, as most effects go one way
_BASE_VARIANCE = 25.0
_BASE_NEXT_INTERVAL = 0.99
_USUAL_VARIANCE = 0.05  # the prior variance of a rise
_PRIOR_STRENGTH = 0.5  # that prior's weight, in well-determined coefficients


def exposures(
    remaining: np.ndarray, failed: np.ndarray, edges: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The failures and the time at risk [n, intervals], between each of the edges and the next."""
    ahead = remaining[:, None]
    events = failed[:, None] & (ahead > edges[:-1] + 1e-9) & (ahead <= edges[1:] + 1e-9)
    return events.astype(float), np.clip(ahead - edges[:-1], 0.0, np.diff(edges))


def fit_rates(
    shares: np.ndarray, events: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """base [intervals] and rises [inputs, segments, intervals], from shares [n, inputs, segments]."""
    (count, inputs, segments), intervals = shares.shape, events.shape[1]
    flat = shares.reshape(count, -1)
    centre = times.sum(axis=1) @ flat / times.sum()
    design = np.c_[np.ones(count), flat - centre]
    offset = np.log(events.sum() / times.sum())
    times, size = times * np.exp(offset), design.shape[1]
    # β is [size, intervals], so each input's coefficients lie together.
    group = np.kron(
        np.linalg.inv(_NEXT_SEGMENT + (1 - _NEXT_SEGMENT) * np.eye(segments)),
        _chain_precision(intervals, _NEXT_INTERVAL),
    )
    base = _chain_precision(intervals, _BASE_NEXT_INTERVAL) / _BASE_VARIANCE
    places = intervals + np.arange(inputs * len(group)).reshape(inputs, -1)
    beta, variances = np.zeros(size * intervals), np.ones(inputs)

    def cost(point: np.ndarray) -> float:
        eta = np.minimum(design @ point.reshape(size, intervals), 50.0)
        return float((times * np.exp(eta) - events * eta).sum() + point @ prior @ point / 2)

    for _ in range(_ROUNDS):
        prior = linalg.block_diag(base, *(group / variance for variance in variances))
        expected = times * np.exp(np.minimum(design @ beta.reshape(size, intervals), 50.0))
        curvature = prior.copy()
        for k in range(intervals):
            scaled = design * np.sqrt(expected[:, k, None])
            curvature[k::intervals, k::intervals] += scaled.T @ scaled
        covariance = np.linalg.inv(curvature)
        move = covariance @ ((design.T @ (events - expected)).ravel() - prior @ beta)
        before = cost(beta)
        while cost(beta + move) > before and np.abs(move).max() > 1e-9:
            move /= 2
        beta += move
        for i, own in enumerate(places):
            determined = len(own) - (covariance[np.ix_(own, own)] * group).sum() / variances[i]
            spread = beta[own] @ group @ beta[own] + _PRIOR_STRENGTH * _USUAL_VARIANCE
            variances[i] = spread / (determined + _PRIOR_STRENGTH)
        if np.abs(move).max() < _TOLERANCE:
            break
    table = beta.reshape(size, intervals)
    return offset + table[0] - centre @ table[1:], table[1:].reshape(inputs, segments, intervals)


def _chain_precision(size: int, correlation: float) -> np.ndarray:
    return np.linalg.inv(linalg.toeplitz(correlation ** np.arange(size)))
