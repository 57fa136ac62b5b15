"""Cutting series into segments at jumps, labelling them, and merging equal neighbours."""

from typing import NamedTuple

import numpy as np

_LLOYD_ROUNDS = 50  # an arbitrary cap on the rounds of k-means


class Series(NamedTuple):
    """The health index of many lives, end to end, without the steps that have none."""

    values: np.ndarray  # [n]
    steps: np.ndarray  # [n] each value's step number in its life
    first: np.ndarray  # [n] True where a life begins

    @classmethod
    def join(cls, values: list[np.ndarray], steps: list[np.ndarray]) -> "Series":
        first = [np.arange(len(one)) == 0 for one in values]
        return cls(np.concatenate(values), np.concatenate(steps), np.concatenate(first))

    def jumps(self) -> np.ndarray:
        """Each value's distance from the one before; infinite where a life begins."""
        return np.where(self.first, np.inf, np.abs(np.diff(self.values, prepend=0.0)))

    def threshold_range(self) -> np.ndarray:
        return np.percentile(self.jumps()[~self.first], [5, 95])


class Segments(NamedTuple):
    starts: np.ndarray  # [segments] positions in the series
    first: np.ndarray  # [segments] True for a life's first segment
    counts: np.ndarray  # [segments] readings
    means: np.ndarray  # [segments]
    scatter: np.ndarray  # [segments] Σ (value − mean)²
    durations: np.ndarray  # [segments] in steps; a gap is shared by the segments on its two sides
    labels: np.ndarray  # [segments] the nearest centre
    centres: np.ndarray  # [states], rising

    @property
    def last(self) -> np.ndarray:
        return np.roll(self.first, -1)

    def log_densities(self, means: np.ndarray, variances: np.ndarray) -> np.ndarray:
        """log f(the segment's values | state) [segments, states]."""
        counts = self.counts[:, None]
        misfit = self.scatter[:, None] + counts * (self.means[:, None] - means) ** 2
        return -0.5 * (misfit / variances + counts * np.log(2 * np.pi * variances))


def segment(series: Series, threshold: float, centres: np.ndarray | int) -> Segments:
    """Cut where the series jumps by over `threshold`. If `centres` is a count, k-means finds them."""
    starts = np.flatnonzero(series.jumps() > threshold)
    means = np.add.reduceat(series.values, starts) / np.diff(starts, append=len(series.values))
    if isinstance(centres, int):
        centres = _cluster(means, centres)
    labels = _nearest(means, centres)
    kept = series.first[starts] | (np.diff(labels, prepend=-1) != 0)
    starts, labels = starts[kept], labels[kept]

    counts = np.diff(starts, append=len(series.values))
    means = np.add.reduceat(series.values, starts) / counts
    scatter = np.add.reduceat((series.values - np.repeat(means, counts)) ** 2, starts)
    first, steps = series.first[starts], series.steps
    begins = np.where(first, steps[starts], (steps[starts] + steps[starts - 1] + 1) // 2)
    ends = np.where(np.roll(first, -1), steps[starts + counts - 1] + 1, np.roll(begins, -1))
    return Segments(starts, first, counts, means, scatter, ends - begins, labels, centres)


def _nearest(values: np.ndarray, centres: np.ndarray) -> np.ndarray:
    return np.searchsorted((centres[1:] + centres[:-1]) / 2, values)


def _cluster(values: np.ndarray, count: int) -> np.ndarray:
    """k-means on a line, from even spacing. A centre that attracts nothing is dropped."""
    values = np.sort(values)
    sums = np.concatenate([[0.0], np.cumsum(values)])
    centres = np.linspace(np.percentile(values, 1), np.percentile(values, 99), count)
    for _ in range(_LLOYD_ROUNDS):
        cuts = np.searchsorted(values, (centres[1:] + centres[:-1]) / 2)
        edges = np.unique(np.concatenate([[0], cuts, [len(values)]]))
        centres = np.diff(sums[edges]) / np.diff(edges)
    return centres
