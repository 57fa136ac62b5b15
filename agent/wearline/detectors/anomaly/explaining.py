"""Which sensors are behind a score.

Correlated sensors all seem to be off when one is. So sensors are picked one at a time, each the one
whose correction takes most from the distance, until the rest looks healthy. If a few cannot do that,
the machine has moved as a whole, and each sensor is simply set beside its own usual value.
"""

import numpy as np

from wearline.detectors.anomaly.baseline import LEVEL, MEAN, Unpacked, unpack
from wearline.detectors.anomaly.scoring import (
    GLITCH_STEPS,
    counts_in_window,
    fill_variances,
    solve,
)
from wearline.detectors.anomaly.track import JUDGED, SCORE, VIEW, WINDOW, Track, open_track
from wearline.numerics.jit import kernel

_MOST_PICKED = 6  # A few sensors are picked at most, though more than an alert names.
_HEALTHY = 0.7  # The other sensors count as healthy under this share of the limit.


@kernel()
def explain(
    tracks: np.ndarray,
    own: np.ndarray,
    shared: np.ndarray,
    sensors: int,
    conditions: int,
    rows: np.ndarray,
) -> np.ndarray:
    """[3, rows, sensors]: the shares of the score, the actual values and the expected ones."""
    found = np.zeros((3, len(rows), sensors))
    for i, row in enumerate(rows):
        track = open_track(tracks[row], sensors)
        for s in range(sensors):
            found[1, i, s], found[2, i, s] = track.actual[s], track.usual[s]
        if track.numbers[JUDGED]:
            base = unpack(shared if len(shared) else own[row], sensors, conditions)
            _explain(track, base, found[0, i], found[2, i])
    return found


@kernel()
def _explain(track: Track, base: Unpacked, shares: np.ndarray, expected: np.ndarray) -> None:
    sensors, view = len(shares), int(track.numbers[VIEW])
    variances = np.empty((3, sensors))
    fill_variances(track, base, variances)
    vectors = np.zeros((1 if view == MEAN else WINDOW, sensors))
    for at in range(len(vectors)):
        if view == MEAN:
            for d in range(sensors):
                vectors[at, d] = track.mean[d]
        elif counts_in_window(track, view, at):
            for d in range(sensors):
                vectors[at, d] = track.recent[view, at, d] / np.sqrt(WINDOW - GLITCH_STEPS)
    picked = np.empty(0, np.int64)
    if track.numbers[SCORE] ** 2 > _HEALTHY:
        picked = _pick(track, base, vectors, variances[view], _HEALTHY * base.limits[view])
    if len(picked):
        _share_among(base, picked, vectors, variances[view], shares)
        _correct(track, base, picked, variances[LEVEL], expected)
    else:
        _share_plainly(track, base, vectors, variances[view], shares)
    total = shares.sum()
    for s in range(sensors if total > 0 else 0):
        shares[s] /= total


@kernel()
def _dot(left: np.ndarray, right: np.ndarray, variances: np.ndarray) -> float:
    total = 0.0
    for d in range(len(variances)):
        total += left[d] * right[d] / variances[d]
    return total


@kernel()
def _columns(base: Unpacked) -> np.ndarray:
    """[sensors, directions]: how each sensor moves y."""
    columns = np.empty(base.unmixing.shape)
    for s in range(len(columns)):
        for d in range(len(columns)):
            columns[s, d] = base.unmixing[d, s]
    return columns


@kernel()
def _pick(
    track: Track, base: Unpacked, vectors: np.ndarray, variances: np.ndarray, healthy: float
) -> np.ndarray:
    """Forward selection, by Gram-Schmidt. Empty if a few sensors do not account for the distance."""
    columns, picked, left = _columns(base), np.empty(_MOST_PICKED, np.int64), 0.0
    for vector in vectors:
        left += _dot(vector, vector, variances)
    whole = left
    for count in range(_MOST_PICKED):
        best, most = -1, 0.0
        for s in range(len(columns)):
            size, gain = _dot(columns[s], columns[s], variances), 0.0
            for vector in vectors:
                gain += _dot(vector, columns[s], variances) ** 2 / size
            if size > 1e-12 and gain > most and not np.isnan(track.actual[s]):
                best, most = s, gain
        if best < 0:
            break
        picked[count], left = best, left - most
        if left < max(healthy, 0.02 * whole):
            return picked[: count + 1]
        taken = columns[best].copy()
        for column in columns:
            along = _dot(column, taken, variances) / _dot(taken, taken, variances)
            for d in range(len(column)):
                column[d] -= along * taken[d]
    return picked[:0]


@kernel()
def _corrections(
    base: Unpacked, picked: np.ndarray, vectors: np.ndarray, variances: np.ndarray
) -> np.ndarray:
    """[picked, vectors]: the changes of z in those sensors that best account for each vector."""
    columns, count = _columns(base), len(picked)
    system = np.empty((count, count + len(vectors)))
    for a in range(count):
        for b in range(system.shape[1]):
            other = columns[picked[b]] if b < count else vectors[b - count]
            system[a, b] = _dot(columns[picked[a]], other, variances)
    solve(system, count)
    return system[:, count:]


@kernel()
def _share_among(
    base: Unpacked,
    picked: np.ndarray,
    vectors: np.ndarray,
    variances: np.ndarray,
    shares: np.ndarray,
) -> None:
    columns, corrections = _columns(base), _corrections(base, picked, vectors, variances)
    for a, s in enumerate(picked):
        for correction in corrections[a]:
            shares[s] += correction**2 * _dot(columns[s], columns[s], variances)


@kernel()
def _correct(
    track: Track, base: Unpacked, picked: np.ndarray, variances: np.ndarray, expected: np.ndarray
) -> None:
    """The picked sensors are expected at what the others imply, and the others at their usual values."""
    others = np.zeros((1, len(expected)))
    for s in range(len(expected)):
        z = (track.actual[s] - track.usual[s]) / base.scales[s]
        if np.isnan(z):
            z = 0.0
            for d in range(len(expected)):
                z += base.mixing[s, d] * track.last[d]
        for one in picked:
            z *= one != s
        for d in range(len(expected)):
            others[0, d] += base.unmixing[d, s] * z
    corrections = _corrections(base, picked, others, variances)
    for a, s in enumerate(picked):
        expected[s] -= corrections[a, 0] * base.scales[s]


@kernel()
def _share_plainly(
    track: Track, base: Unpacked, vectors: np.ndarray, variances: np.ndarray, shares: np.ndarray
) -> None:
    for s in range(len(shares)):
        if np.isnan(track.actual[s] - track.usual[s]):
            continue
        variance = 0.0
        for d in range(len(shares)):
            variance += base.mixing[s, d] ** 2 * variances[d]
        for vector in vectors:
            z = 0.0
            for d in range(len(shares)):
                z += base.mixing[s, d] * vector[d]
            shares[s] += z * z / variance
