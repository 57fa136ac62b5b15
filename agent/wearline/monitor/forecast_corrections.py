"""Widening a forecast for a late start or for missing sensors: see `models/allowance.py`."""

from typing import Any

import numpy as np

from wearline.features.cursor import Cursors
from wearline.formats.bundle import Bundle
from wearline.formats.params import load_part, require
from wearline.models.age import AgeFilter
from wearline.models.allowance import KEY, Allowance, Seen
from wearline.models.distribution import P50
from wearline.models.duty import age_curve

# For a bundle with no allowance, from an earlier release or too few failures. While all of the age
# is inferred, the range is this much wider in log time. A judgement.
_UNMEASURED_WIDENING = 0.6


class ForecastCorrections:
    def __init__(self, bundle: Bundle) -> None:
        """Raises as `load_filter` does."""
        self._horizon = float(bundle.horizon)
        self._measured: tuple[Allowance, AgeFilter] | None = None
        if KEY in bundle.params:
            allowance = load_part(Allowance, bundle.params[KEY], KEY)
            assert isinstance(allowance, Allowance)
            require(len(allowance.used) == len(bundle.schema.sensors), KEY, "has other sensors")
            self._measured = allowance, AgeFilter(age_curve(bundle), bundle.horizon)

    def apply(self, quantiles: np.ndarray, cursors: Cursors, rows: np.ndarray, ahead: Any) -> None:
        """Changes the forecasts [rows, LEVELS] in place. `ahead` makes their ages equivalent ones."""
        cursor = cursors.cursor
        if self._measured:
            allowance, by_age = self._measured
            if allowance.outlasting:
                allowance.outlasting.stretch(quantiles, _ages(cursor, rows, ahead), self._horizon)
            places, sizes = allowance.gaps(_seen(cursors), rows)
            if len(places):
                floor = by_age.at(_ages(cursor, rows, ahead)[places])
                quantiles[places] = allowance.apply(quantiles[places], floor, sizes, self._horizon)
        elif len(places := cursor["age_offset"][rows].nonzero()[0]):
            places = places[~cursor["repaired"][rows[places]]]
            widened = _widen(quantiles[places], cursor.take(rows[places]))
            quantiles[places] = np.minimum(widened, self._horizon)


def _ages(cursor: np.ndarray, rows: np.ndarray, ahead: Any) -> np.ndarray:
    """The ages that the model goes by, which are inferred for a part first seen worn."""
    return np.maximum(cursor["age"][rows] + cursor["age_offset"][rows] + ahead, 0.0)


def _seen(cursors: Cursors) -> Seen:
    cursor, sensors = cursors.cursor, cursors.sensors
    return Seen(
        cursor["age"],
        cursor["first_age"],
        cursor["age_offset"],
        cursor["dated"],
        cursor["repaired"],
        sensors["missing"],
        sensors["last_age"],
        sensors["baseline"],
        sensors["baseline_steps"],
    )


def _widen(quantiles: np.ndarray, cursor: np.ndarray) -> np.ndarray:
    """Stretch about the median, by less as more of the life has been seen."""
    seen = cursor["usable_steps"] / np.maximum(cursor["last_step"], cursor["usable_steps"] + 1)
    power = 1.0 + _UNMEASURED_WIDENING * (1.0 - seen[:, None]) ** 4
    median = quantiles[:, P50, None] + 1.0
    return np.maximum(median * ((quantiles + 1.0) / median) ** power - 1.0, 0.0)
