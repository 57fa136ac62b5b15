"""The paper's five labels: successive stages, divided by the index's second derivative.

From step to step that derivative is nearly all noise, and it is smooth only with hindsight. So the
finished lives show where it passes each threshold, and the index's level there becomes the edge
between two labels. A live label then needs nothing but the index so far.
"""

import numpy as np

from wearline.errors import InputError

_LABELS = 5  # as in the paper
_POINTS = 200  # along a life, at which the lives are averaged
_DEGREE = 5  # a polynomial of this degree can show a knee, but cannot follow noise
# Each label spans at least this share of the whole rise. That spreads the edges when wear does not
# speed up, and the second derivative marks nothing.
_LEAST_HEIGHT = 0.08


def fit_edges(indices: list[np.ndarray]) -> np.ndarray:
    """Find the labels' edges from the index of each failed life, at evenly spaced thresholds."""
    shares, paths = np.linspace(0.0, 1.0, _POINTS), []
    for index in indices:
        if len(read := np.flatnonzero(~np.isnan(index))):
            paths.append(np.interp(shares * (len(index) - 1), read, index[read]))
    if not paths:
        raise InputError("hsmm-sir needs a life that failed and has readings")
    curve = np.polynomial.Polynomial.fit(shares, np.mean(paths, axis=0), _DEGREE)
    levels, bend = curve(shares), curve.deriv(2)(shares)
    # Take the minimum over the rest of life, so that a threshold counts only once it stays passed.
    bend = np.minimum.accumulate(bend[::-1])[::-1]
    thresholds = bend[-1] * np.arange(1, _LABELS) / _LABELS
    edges = levels[np.minimum(np.searchsorted(bend, thresholds), _POINTS - 1)]
    low, gap = levels.min(), _LEAST_HEIGHT * np.ptp(levels)
    for k in range(len(edges)):
        highest = levels.max() - gap * (len(edges) - k)
        low = edges[k] = min(max(edges[k], low + gap), highest)
    return edges
