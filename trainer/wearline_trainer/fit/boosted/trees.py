"""Gradient boosting with extremely randomised trees, laid out for the agent's kernel.

Random thresholds make the sum a smooth function, which carries over to new assets better. Exact
splits memorise the few assets that they were grown on.
"""

import numpy as np
from sklearn.tree import ExtraTreeRegressor

from wearline.models.boosted.trees import DEPTH, NODES, Trees, walk

_MOST_ROWS = 3000  # for one tree: bounds its time, and subsampling makes the trees differ
_MOST_FEATURES = 32  # tried for one split, for the same two reasons
_BINS = 256  # quantiles of a feature that can be thresholds; the customary number


def boost(table: np.ndarray, target: np.ndarray, trees: int, rate: float, seed: int) -> Trees:
    """Boost on squared error. Each tree also corrects the rounding of the stored trees before it."""
    random = np.random.default_rng(seed)
    splits = np.zeros((trees, NODES), np.uint16)
    thresholds = np.zeros((trees, NODES), np.float32)
    leaves = np.zeros((trees, NODES + 1), np.float16)
    # Thresholds are drawn evenly in rank, or most would fall in the empty range up to an outlier.
    grid = np.quantile(
        table[:: 1 + len(table) // 20_000], np.linspace(0, 1, _BINS), axis=0
    ).T.astype(np.float32)
    ranks = np.array(list(map(np.searchsorted, grid, table.T)), np.float32)
    residuals, size = target.copy(), min(_MOST_ROWS, max(len(table) // 2, 1))
    for tree in range(trees):
        rows = random.choice(len(table), size, replace=False)
        learner = ExtraTreeRegressor(
            max_depth=DEPTH,
            min_samples_leaf=max(size // 100, 2),
            max_features=min(table.shape[1] // 2, _MOST_FEATURES),
            random_state=int(random.integers(2**31)),
        )
        learner.fit(np.take(ranks, rows, axis=1).T, residuals[rows], check_input=False)
        splits[tree], cuts, values = lay_out(learner)
        thresholds[tree] = grid[splits[tree], np.clip(cuts, 0, _BINS - 1).astype(int)]
        leaves[tree] = rate * values
        own = slice(tree, tree + 1)
        residuals -= walk(table, splits[own], thresholds[own], leaves[own].astype(np.float32))
    return Trees(splits=splits, thresholds=thresholds, leaves=leaves)


def lay_out(learner: ExtraTreeRegressor) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Lay a tree out in full. A leaf above the last level is repeated beneath itself."""
    tree, level, nodes = learner.tree_, np.zeros(1, int), []
    for _ in range(DEPTH):
        nodes.append(level)
        children = np.c_[tree.children_left[level], tree.children_right[level]]
        level = np.where(children < 0, level[:, None], children).ravel()
    inner = np.concatenate(nodes)
    return np.maximum(tree.feature[inner], 0), tree.threshold[inner], tree.value[level, 0, 0]
