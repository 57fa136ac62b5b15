"""What the level of wear alone says: the life that training's failed parts had left at that level."""

from typing import Any

import numpy as np

from wearline.features.repairs import LEAST_STEPS
from wearline.formats.bundle import Bundle
from wearline.formats.params import require
from wearline.models.distribution import LEVELS
from wearline.monitor.by_age import mixed

KEY = "left_by_wear"  # in a bundle's preparation
_LONG = int(LEVELS.searchsorted(0.75))
_LATE_ROW = 3.0  # About the last quarter of a life begins at this row.
_WORN_ROWS = 1.0, 2.0  # The second half of a life begins between these rows of the table.


class ByWear:
    """Each row of the table has a level of wear, the most life that it allows, and the quantiles."""

    def __init__(self, stored: np.ndarray) -> None:
        table = np.array(stored, float)
        require(table.ndim == 2 and len(table) > 0 and table.shape[1] == 2 + len(LEVELS), KEY)
        require(np.isfinite(table).all() and (table[:, 1:] >= 0).all(), KEY)
        self._wear, self._most, self._quantiles = table[:, 0], table[:, 1], table[:, 2:]

    def bounds(self, wear: np.ndarray) -> np.ndarray:
        """[n, 2]: the most life that the wear allows, and for a well worn part, what is a long one."""
        most = np.interp(wear, self._wear, self._most, left=np.inf)
        long = np.interp(wear, self._wear, self._quantiles[:, _LONG]) + LEAST_STEPS
        return np.column_stack([most, np.where(self._place(wear) < _LATE_ROW, np.inf, long)])

    def _place(self, wear: Any) -> Any:
        return np.interp(wear, self._wear, np.arange(len(self._wear)))

    def mixed_with(self, forecast: np.ndarray, wear: float) -> np.ndarray:
        """Half of each for a worn part. Early in a life, the level says little that age does not."""
        place = self._place(wear)
        below, above = self._quantiles[int(place)], self._quantiles[int(np.ceil(place))]
        share = float(np.interp(place, _WORN_ROWS, (0.0, 0.5)))
        return mixed(forecast, below + place % 1 * (above - below), share) if share else forecast


def by_wear(bundle: Bundle) -> ByWear | None:
    """Where wear is the way to a limit, the limit itself tells of the failure."""
    has_table = KEY in bundle.preparation and not bundle.schema.limits
    return ByWear(bundle.preparation[KEY]) if has_table else None
