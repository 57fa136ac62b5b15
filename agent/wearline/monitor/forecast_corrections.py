"""What a forecaster cannot know: a late start, missing sensors, and wear that has fallen back.

See `models/allowance.py` for the first two, and `features/repairs.py` for the last.
"""

from typing import Any

import numpy as np

from wearline.features.cursor import Cursors, part_ages
from wearline.formats.bundle import Bundle
from wearline.formats.params import load_part, require
from wearline.models.age import AgeFilter, AgeParams
from wearline.models.allowance import KEY, Allowance, Seen
from wearline.models.distribution import P50
from wearline.models.duty import age_curve
from wearline.monitor.by_age import mixed, share_of_age, since_first_seen

# For a bundle with no allowance, from an earlier release or too few failures. While all of the age
# is inferred, the range is this much wider in log time. A judgement.
_UNMEASURED_WIDENING = 0.6


class ForecastCorrections:
    def __init__(self, bundle: Bundle) -> None:
        """Raises as `load_filter` does."""
        self._horizon = float(bundle.horizon)
        self._measured: tuple[Allowance, AgeFilter] | None = None
        self._doubts_age = bundle.doubts_age
        self._curve = AgeParams.from_stored(bundle.age_only) if bundle.age_only else None
        self._undated: AgeFilter | None = None
        if bundle.doubts_age and not bundle.kind.reads_sensors:
            self._undated = AgeFilter(since_first_seen(age_curve(bundle)), bundle.horizon)
        if KEY in bundle.params:
            allowance = load_part(Allowance, bundle.params[KEY], KEY)
            assert isinstance(allowance, Allowance)
            require(len(allowance.used) == len(bundle.schema.sensors), KEY, "has other sensors")
            self._measured = allowance, AgeFilter(age_curve(bundle), bundle.horizon)

    def apply(self, quantiles: np.ndarray, cursors: Cursors, rows: np.ndarray, ahead: Any) -> None:
        """Changes the forecasts [rows, LEVELS] in place. `ahead` makes their ages equivalent ones."""
        cursor = cursors.cursor
        if self._undated:
            places = np.flatnonzero(~cursor["dated"][rows] & (cursor["age_offset"][rows] == 0))
            quantiles[places] = self._undated.at(_ages(cursor, rows, ahead)[places])
        if self._measured:
            allowance, by_age = self._measured
            if allowance.outlasting:
                allowance.outlasting.stretch(quantiles, _ages(cursor, rows, ahead), self._horizon)
            places, sizes = allowance.gaps(_seen(cursors), rows, self._doubts_age)
            if len(places):
                floor = by_age.at(_ages(cursor, rows, ahead)[places])
                quantiles[places] = allowance.apply(quantiles[places], floor, sizes, self._horizon)
        elif len(places := cursor["age_offset"][rows].nonzero()[0]):
            places = places[~_is_afresh(cursor)[rows[places]]]
            widened = _widen(quantiles[places], cursor.take(rows[places]))
            quantiles[places] = np.minimum(widened, self._horizon)

    def lean_on_age(self, quantiles: np.ndarray, cursors: Cursors, rows: np.ndarray) -> None:
        """Where the wear has fallen back, age alone may be as right as the readings are."""
        places = np.flatnonzero(~np.isnan(cursors.cursor["doubted_age"][rows]))
        if len(places) and self._curve:
            cursor = cursors.cursor.take(rows[places])
            ages = part_ages(cursor)
            by_age = AgeFilter(self._curve, int(self._horizon)).at(ages)
            shares = share_of_age(self._curve, cursor["doubted_age"], ages)
            for place, other, share in zip(places, by_age, shares, strict=True):
                quantiles[place] = mixed(quantiles[place], other, share)


def _is_afresh(cursor: np.ndarray) -> np.ndarray:
    return cursor["repaired"] | cursor["same_part"]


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
        _is_afresh(cursor),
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
