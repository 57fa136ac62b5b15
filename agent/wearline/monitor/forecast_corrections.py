"""What a forecaster cannot know: a late start, missing sensors, and a part that contradicts it.

See `models/allowance.py` for the first two, and `features/repairs.py` and `deadlines.py` for the last.
"""

from typing import Any

import numpy as np

from wearline.features.cursor import Cursors, part_ages
from wearline.formats.bundle import Bundle
from wearline.formats.params import load_part, require
from wearline.models.age import AgeFilter, AgeParams
from wearline.models.allowance import KEY, Allowance, Seen
from wearline.models.distribution import HAZARDS, LEVELS, P50
from wearline.models.duty import age_curve
from wearline.monitor.by_age import mixed, share_of_age, since_first_seen
from wearline.monitor.by_wear import by_wear

# For a bundle with no allowance, from an earlier release or too few failures. While all of the age
# is inferred, the range is this much wider in log time. A judgement.
_UNMEASURED_WIDENING = 0.6
_FAILING_SHARE = 1 / 3  # of the forecast of a model that keeps failing. A judgement.


class ForecastCorrections:
    def __init__(self, bundle: Bundle) -> None:
        """Raises as `load_filter` does."""
        self._horizon = float(bundle.horizon)
        self._measured: tuple[Allowance, AgeFilter] | None = None
        self._doubts_age = bundle.doubts_age
        self._curve = AgeParams.from_stored(bundle.age_only) if bundle.age_only else None
        self._by_wear = by_wear(bundle)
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

    def lean_on_age(
        self, quantiles: np.ndarray, cursors: Cursors, rows: np.ndarray, wrong_for: np.ndarray
    ) -> None:
        """Where the part contradicts the model, age alone may be as right as the readings are.

        A part that keeps outliving its forecasts may go on for about `wrong_for` steps. If
        that is negative, it wears faster than the model can follow, and may fail at any time. Either
        way, what its level of wear says counts as much as the model, so that a worn part is told of.
        """
        doubted_ages = cursors.cursor["doubted_age"][rows]
        for place in np.flatnonzero(~np.isnan(doubted_ages) | (wrong_for != 0)):
            own, share = quantiles[place], _FAILING_SHARE * bool(wrong_for[place])
            by_age = own
            if self._curve:
                age = part_ages(cursors.cursor.take(rows[place, None]))
                by_age = AgeFilter(self._curve, int(self._horizon)).at(age)[0]
                share = np.fmax(share, share_of_age(self._curve, doubted_ages[place], age[0]))
            if wrong_for[place] < 0:
                other = np.minimum(LEVELS * own[P50], by_age if self._curve else np.inf)
            elif np.isnan(doubted_ages[place]):
                other = np.maximum(np.minimum(wrong_for[place] * HAZARDS, self._horizon), by_age)
            else:
                other = np.minimum(by_age, own)  # A fall can hide wear, but cannot feign it.
            usual, wear = own, cursors.cursor["held_level"][rows[place]]
            if wrong_for[place] and self._by_wear and not np.isnan(wear):
                usual = self._by_wear.mixed_with(own, wear)
            found = mixed(usual, other, share)
            if wrong_for[place]:  # No alert may come later for this doubt.
                found[: P50 + 1] = np.minimum(found, own)[: P50 + 1]
            quantiles[place] = found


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
