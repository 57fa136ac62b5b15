"""`boosted`: gradient-boosted trees on running features, with a calibrated distribution.

The trees give the life left in proportion to the age. That, averaged with a line fitted to assets
of that age, is a score. A table made from held-out scores turns it into quantiles.
"""

from typing import Annotated, NamedTuple

import numpy as np

from wearline.formats.params import FLAT, Array, Params, require, require_rising
from wearline.models.base import States
from wearline.models.boosted.features import Channels, Features, Past
from wearline.models.boosted.lines import Lines
from wearline.models.boosted.silence import condition_on_survival
from wearline.models.boosted.trees import Trees
from wearline.models.distribution import LEVELS
from wearline.models.signals import WEAR_INDEX
from wearline.numerics.interpolation import interpolate_rows


class Pace(NamedTuple):
    """An asset that took twice as long to wear this far has about twice as long left.

    Trees cannot multiply, so they learn the life left at a standard pace, and this scales it.
    """

    near: float  # a score is log(life left + near), so errors near failure weigh most
    standard: float  # the age at which the pace is 1
    oldest: float  # the greatest age in training; the pace stops growing there
    level: float  # the trees' mean target

    def at(self, ages: np.ndarray) -> np.ndarray:
        return (np.minimum(ages, self.oldest) + self.near) / (self.standard + self.near)

    def scores(self, sums: np.ndarray, ages: np.ndarray) -> np.ndarray:
        left = (np.exp(np.minimum(sums + self.level, 50.0)) - self.near) * self.at(ages)
        return np.log(np.maximum(left, -self.near / 2) + self.near)


class BoostedParams(Params):
    channels: Annotated[Channels, FLAT]
    past: Past
    trees: Annotated[Trees, FLAT]
    lines: Lines
    line_share: float  # the lines' weight in the score
    line_reach: float  # the most by which their score may differ from the trees'
    pace: Pace
    knots: Annotated[np.ndarray, Array("knots")]  # scores
    # The life left at each of those scores.
    quantiles: Annotated[np.ndarray, Array("knots", len(LEVELS), stored=np.float32)]

    def check(self) -> None:
        known = self.trees.splits.max(initial=0) < self.channels.width
        require(known, "splits", "names a feature that does not exist")
        require(min(self.pace.near, self.pace.standard, self.pace.oldest) > 0, "pace")
        require_rising(self.knots, "knots")


class BoostedFilter(Features):
    PARAMS = BoostedParams
    signals = (WEAR_INDEX,)

    def __init__(self, params: BoostedParams, horizon: int) -> None:
        super().__init__(params.channels, params.past)
        self.params, self.horizon = params, float(horizon)
        self.quantiles = np.clip(params.quantiles, 0, horizon)

    def scores(self, states: States, rows: np.ndarray) -> np.ndarray:
        table, params = self.table(states, rows), self.params
        by_trees = params.pace.scores(params.trees.sums(table), table[:, 0].astype(np.float64))
        # The lines describe only what is usual at each age, and miss wear that comes far too early.
        # So their difference from the trees is clipped to the range that held-out assets showed.
        reach = params.line_reach
        apart = np.clip(params.lines.scores(table) - by_trees, -reach, reach)
        return by_trees + params.line_share * apart

    def forecast(self, states: States, rows: np.ndarray) -> np.ndarray:
        scores = self.scores(states, rows)
        last_informed = interpolate_rows(scores, self.params.knots, self.quantiles)
        return condition_on_survival(last_informed, self.silences(states, rows), self.horizon)
