"""The trees of `boosted`, each stored complete: node i has the children 2i + 1 and 2i + 2."""

from typing import Annotated

import numpy as np

from wearline.formats.params import Array, Params
from wearline.formats.versioned import Versioned
from wearline.numerics.jit import kernel

# A complete tree doubles in size with each level. At 6, the default 150 take about 65 KiB.
DEPTH: Versioned[int] = 6
NODES = 2**DEPTH - 1  # the inner nodes of a tree


class Trees(Params):
    # The feature that each node tests.
    splits: Annotated[np.ndarray, Array("trees", NODES, dtype=np.uint16, stored=np.uint8)]
    thresholds: Annotated[np.ndarray, Array("trees", NODES, dtype=np.float32)]
    leaves: Annotated[np.ndarray, Array("trees", NODES + 1, dtype=np.float32, stored=np.float16)]

    def sums(self, table: np.ndarray) -> np.ndarray:
        """The sum of the leaves that each row of features ends in."""
        return walk(table, self.splits, self.thresholds, self.leaves)


@kernel()
def walk(
    table: np.ndarray, splits: np.ndarray, thresholds: np.ndarray, leaves: np.ndarray
) -> np.ndarray:
    """Sum the trees one at a time, so that each stays in the CPU's cache for all the rows."""
    scores = np.zeros(len(table))
    for tree in range(len(splits)):
        split, threshold, leaf = splits[tree], thresholds[tree], leaves[tree]
        for i in range(len(table)):
            node = np.uint64(0)
            for _ in range(DEPTH):
                right = np.uint64(table[i, split[node]] > threshold[node])
                node = np.uint64(2) * node + np.uint64(1) + right
            scores[i] += leaf[node - np.uint64(NODES)]
    return scores
