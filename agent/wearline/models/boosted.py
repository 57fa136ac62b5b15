"""`boosted`: gradient-boosted trees on running features, with a calibrated distribution.

The features are the age and, for each channel, its exponentially weighted means at several
spans, the differences of neighbouring spans, and each mean less the asset's own early baseline.
The trees' sum, averaged with a line fitted to assets of that age, is a score. A table made from
held-out scores turns it into quantiles.
"""

import math

import numpy as np

from wearline.features.whitened import WhitenedIndex
from wearline.jit import kernel
from wearline.models.base import Params, States, Steps, array, branch
from wearline.models.distribution import LEVELS
from wearline.models.landmarks import load_landmarks, regress

SPANS = 4
DEPTH = 6
_NODES = 2**DEPTH - 1
_FIELDS = 2 * (SPANS + 1)  # a mean and its weight, for each span and for the baseline
_PER_CHANNEL = 3 * SPANS


class Features:
    """Channels are the whitened components, then the sensors in `columns`."""

    def __init__(self, params: Params) -> None:
        self.index = WhitenedIndex(params["index"])
        self.columns = array(params, "columns", -1, dtype=np.int64)
        self.spans = array(params, "spans", SPANS + 1)  # the last is the baseline's, in readings
        self.channels = self.index.size + len(self.columns)
        self.start = array(params, "start", self.channels)
        if (self.spans <= 0).any() or not np.isin(self.columns, range(len(self.index.mean))).all():
            raise ValueError("a span or a column of boosted is out of range")

    def fresh(self) -> tuple[np.ndarray, ...]:
        """Until a channel is heard, its means are those of a new asset."""
        means = np.zeros((self.channels, SPANS + 1, 2), np.float32)
        means[:, :, 0] = self.start[:, None]
        return (np.r_[np.float32(0.0), means.ravel()],)

    def update(self, states: States, steps: Steps) -> None:
        index, added_variance = self.index.apply(steps.values)
        values = steps.values
        if len(self.columns) and np.isnan(values).any():
            # A sensor that is missing follows what the others imply, or it would seem never to wear.
            implied = self.index.mean + (index[:, None] * self.index.loadings).sum(axis=2)
            values = np.where(np.isnan(values), implied, values)
        moves = (steps.source, steps.target, steps.age, index, added_variance, values)
        _update(states[0], *moves, self.columns, self.spans)

    def table(self, states: States, rows: np.ndarray) -> np.ndarray:
        return _features(states[0], rows)


class BoostedFilter(Features):
    """Trees are complete: node i has the children 2i + 1 and 2i + 2."""

    def __init__(self, params: Params, horizon: int) -> None:
        super().__init__(params)
        self.splits = array(params, "splits", -1, _NODES, dtype=np.uint16)
        self.thresholds = array(params, "thresholds", len(self.splits), _NODES, dtype=np.float32)
        self.leaves = array(params, "leaves", len(self.splits), _NODES + 1, dtype=np.float32)
        self.lines = load_landmarks(params["lines"], 1 + self.channels * _PER_CHANNEL)
        self.line_share = float(array(params, "line_share"))
        self.line_reach = float(array(params, "line_reach"))
        self.knots = array(params, "knots", -1)
        self.quantiles = np.clip(
            array(params, "quantiles", len(self.knots), len(LEVELS)), 0, horizon
        )
        if self.splits.max(initial=0) > self.channels * _PER_CHANNEL:
            raise ValueError("a tree uses a feature that does not exist")
        if len(self.knots) < 2 or (np.diff(self.knots) <= 0).any():
            raise ValueError("the calibration table is not in order")

    def scores(self, states: States, rows: np.ndarray) -> np.ndarray:
        table = self.table(states, rows)
        by_trees = walk(table, self.splits, self.thresholds, self.leaves)
        # The lines know only what is usual at an age. Of wear that comes far too early they know
        # nothing, so they may differ from the trees by no more than they did on held-out assets.
        apart = np.clip(regress(table, self.lines) - by_trees, -self.line_reach, self.line_reach)
        return by_trees + self.line_share * apart

    def forecast(self, states: States, rows: np.ndarray) -> np.ndarray:
        return look_up(self.scores(states, rows), self.knots, self.quantiles)


@kernel()
def _update(
    means: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    ages: np.ndarray,
    index: np.ndarray,
    added_variance: np.ndarray,
    values: np.ndarray,
    columns: np.ndarray,
    spans: np.ndarray,
) -> None:
    decay, last_gap, whitened = np.ones(SPANS + 1), 0.0, index.shape[1]
    for i in range(len(source)):
        row = branch(means, source[i], target[i])
        gap, row[0] = max(ages[i] - row[0], 0.0), ages[i]
        if gap != last_gap:
            for k in range(SPANS):
                decay[k] = max(math.exp(-2.0 * gap / spans[k]), 1e-6)
            last_gap = gap
        for channel in range(whitened + len(columns)):
            if channel < whitened:
                value, weight = index[i, channel], 1.0 / (1.0 + added_variance[i, channel])
            else:
                value, weight = values[i, columns[channel - whitened]], 1.0
            for k in range(SPANS + 1):
                at = 1 + channel * _FIELDS + 2 * k
                row[at + 1] = row[at + 1] * decay[k] if row[at + 1] > 1e-12 else 0.0
                if not np.isnan(value) and (k < SPANS or row[at + 1] < spans[SPANS]):
                    row[at + 1] += weight
                    row[at] += weight / row[at + 1] * (value - row[at])


@kernel()
def _features(means: np.ndarray, rows: np.ndarray) -> np.ndarray:
    channels = (means.shape[1] - 1) // _FIELDS
    table = np.empty((len(rows), 1 + channels * _PER_CHANNEL), np.float32)
    for i in range(len(rows)):
        row = means[rows[i]]
        table[i, 0] = row[0]
        for channel in range(channels):
            at, to = 1 + channel * _FIELDS, 1 + channel * _PER_CHANNEL
            baseline = row[at + 2 * SPANS]
            for k in range(SPANS):
                mean = row[at + 2 * k]
                table[i, to + k] = mean
                table[i, to + SPANS + k] = mean - baseline
                table[i, to + 2 * SPANS + k] = (
                    mean - row[at + 2 * k + 2] if k < SPANS - 1 else baseline
                )
    return table


@kernel()
def walk(
    table: np.ndarray, splits: np.ndarray, thresholds: np.ndarray, leaves: np.ndarray
) -> np.ndarray:
    """Tree by tree, so that each stays in cache for all the rows."""
    scores = np.zeros(len(table))
    for tree in range(len(splits)):
        split, threshold, leaf = splits[tree], thresholds[tree], leaves[tree]
        for i in range(len(table)):
            node = np.uint64(0)
            for _ in range(DEPTH):
                right = np.uint64(table[i, split[node]] > threshold[node])
                node = np.uint64(2) * node + np.uint64(1) + right
            scores[i] += leaf[node - np.uint64(_NODES)]
    return scores


@kernel()
def look_up(scores: np.ndarray, knots: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Rows of `table`, interpolated between `knots` and held level outside them."""
    found = np.empty((len(scores), table.shape[1]))
    for i in range(len(scores)):
        j = 1
        while j < len(knots) - 1 and knots[j] < scores[i]:
            j += 1
        share = min(max((scores[i] - knots[j - 1]) / (knots[j] - knots[j - 1]), 0.0), 1.0)
        for level in range(table.shape[1]):
            found[i, level] = table[j - 1, level] + share * (table[j, level] - table[j - 1, level])
    return found
