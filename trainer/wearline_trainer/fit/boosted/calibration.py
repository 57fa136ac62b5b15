"""From the trees' score to quantiles: what really followed such scores on held-out assets."""

import numpy as np
from scipy import stats

from wearline.models.distribution import LEVELS

_KNOTS = 24  # rows of the table, which is smooth; the exact number is arbitrary


def calibrate(scores: np.ndarray, truth: np.ndarray, lives: int) -> tuple[np.ndarray, np.ndarray]:
    """Knots, and quantiles of `truth` at each: a local line, and the errors around it."""
    knots = np.unique(np.quantile(scores, np.linspace(0, 1, _KNOTS) ** 1.5))
    knots = knots if len(knots) > 1 else knots + np.array([0.0, 1.0])
    ranks = stats.rankdata(scores) / len(scores)
    width = np.clip(0.7 / np.sqrt(lives), 0.04, 0.3)
    smooth = stats.t.ppf(LEVELS, 5) / np.sqrt(5 / 3)
    table = []
    for knot in knots:
        near = np.exp(-0.5 * ((ranks - np.mean(scores <= knot)) / width) ** 2) + 1e-12
        centre, level = np.average(scores, weights=near), np.average(truth, weights=near)
        spread = np.average((scores - centre) ** 2, weights=near)
        slope = np.average((scores - centre) * (truth - level), weights=near) / (spread + 1e-12)
        slope = np.clip(slope, 0.0, 1.5)
        misses = truth - level - slope * (scores - centre)
        order = np.argsort(misses)
        cumulative = (np.cumsum(near[order]) - near[order] / 2) / near.sum()
        seen = np.interp(LEVELS, cumulative, misses[order])
        # A few lives cannot show the tails, so a Student distribution is mixed in.
        doubt = 20 / (20 + lives)
        shape = (1 - doubt) * seen + doubt * smooth * np.sqrt(np.average(misses**2, weights=near))
        table.append(level + slope * (knot - centre) + shape * (1 + 1 / lives))
    return knots, np.maximum.accumulate(np.array(table), axis=0)
