"""Fewer points for a chart, without hiding its peaks."""

import numpy as np

from wearline.monitor.trends import means, stretches

MOST_POINTS = 400  # about one for each pixel of the page's charts
_PEAK = 6.0  # times the mean distance from a stretch's mean, which noise alone hardly reaches


def highest(times: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """The place of the highest score in each equal stretch of time."""
    return _largest(np.nan_to_num(scores, nan=-1.0), stretches(times, MOST_POINTS))


def thinned(steps: np.ndarray) -> np.ndarray:
    """From rows of time, value, expected, low and high, one row for each equal stretch of time.

    It is the stretch's mean, as a band is meant for smoothed values. But where one step lies far
    from the rest of its stretch, it is that step.
    """
    steps = steps[np.isfinite(steps[:, 1])]
    if len(steps) <= MOST_POINTS:
        return steps
    times, values, expected = steps.T[:3]
    starts = stretches(times, MOST_POINTS)
    sizes, has_band = np.diff(starts, append=len(steps)), np.isfinite(expected)
    # A mean value must be of the same steps as the mean band that it is held against.
    counts = has_band | ~np.repeat(np.logical_or.reduceat(has_band, starts), sizes)
    found = means(np.where(counts[:, None], steps, np.nan), starts)
    off = values - np.where(has_band, expected, np.median(values))
    off[~counts] = np.nan
    apart = np.nan_to_num(np.abs(off - np.repeat(means(off, starts), sizes)))
    furthest = _largest(np.nan_to_num(np.abs(off), nan=-1.0), starts)
    is_peak = apart[furthest] > _PEAK * apart[np.repeat(sizes > 1, sizes)].mean()
    found[is_peak] = steps[furthest[is_peak]]
    return found


def _largest(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    stretch = starts.searchsorted(np.arange(len(values)), "right")
    return np.lexsort((-values, stretch))[starts]
