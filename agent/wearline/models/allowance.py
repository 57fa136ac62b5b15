"""The allowance that a forecast makes for what was not seen of the asset.

A model's range is calibrated on lives that were watched from new, with all their sensors. For each
kind of `Gap`, training measures how far the forecast strays when part of a life is hidden, and an
`Allowance` holds the correction. Like calibration, it works on the square root of time: y = (1 − w)
√model + w √age-only + shift. An independent error is then added on each side of y's median.

Calibration also cannot see lives that outlast the longest record. `Outlasting` allows for those.
"""

from enum import IntEnum
from typing import Annotated, NamedTuple

import numpy as np

from wearline.formats.params import Array, Params, require, require_rising
from wearline.formats.versioned import Versioned
from wearline.models.distribution import LEVELS, NORMAL_LEVELS, P50, P95, probability_within
from wearline.numerics.interpolation import locate_clamped
from wearline.numerics.jit import kernel

KEY = "allowance"  # its key in a bundle's params, beside those of the model
# The sizes of a gap at which the correction is tabulated. At 0 there is none.
SIZES: Versioned[np.ndarray] = np.array([0.0, 0.3, 0.65, 1.0])
# An asset that is first seen within this share of the typical life has missed nothing.
YOUNG: Versioned[float] = 0.05
# A stopped sensor counts as fully missing after this share of the typical life.
LONG_SILENCE: Versioned[float] = 0.3
# A part that may have any age has at least this size of the gap USED, however new it looks.
_UNDATED: Versioned[float] = 0.3
# A baseline of fewer steps than this is noisy, so it is weaker evidence that a part is used.
_FULL_BASELINE: Versioned[float] = 10.0


class Gap(IntEnum):
    """What may be unseen, in the order in which it is corrected. Each has a size from 0 to 1."""

    LATE = 0  # first seen late, at a known age: the share of its age that was not seen
    INFERRED = 1  # the same, at an age that was inferred from its wear
    USED = 2  # counted as new, but its first readings are unlike a new part's: how unlike
    STOPPED = 3  # sensors have stopped: their importance, growing with their silence
    ABSENT = 4  # sensors have never reported: their importance


_LATE, _INFERRED, _USED, _STOPPED, _ABSENT = map(int, Gap)
_GAPS = len(Gap)


class Outlasting(Params):
    """A model that has seen only the shorter lives end expects the longer ones to end too soon.

    So the upper half of the range is stretched, as far as the asset is likely to be one of those.
    """

    longest: float  # the length of the longest record
    longer: float  # in log time: how far such lives outlast those that were seen to end
    spread: float  # the standard deviation of log life that is assumed for such lives

    def check(self) -> None:
        require(self.longest > 0, "longest")

    def stretch(self, quantiles: np.ndarray, ages: np.ndarray, horizon: float) -> None:
        """Stretch the upper quantiles in place."""
        _stretch(quantiles, ages, self.longest, self.longer, self.spread, horizon)


class Allowance(Params):
    life: float  # the typical life
    importance: Annotated[np.ndarray, Array("sensors")]  # the shares sum to 1
    # `used` · first readings − `used_from` is the size of that gap.
    used: Annotated[np.ndarray, Array("sensors")]
    used_from: float
    zones: Annotated[np.ndarray, Array("zones")]  # knots in √(the model's median)
    # The last axis holds w, the shift, and the errors below and above the median.
    table: Annotated[np.ndarray, Array(_GAPS, len(SIZES), "zones", 4, stored=np.float32)]
    outlasting: Outlasting | None = None  # None if few lives will outlast the records

    def check(self) -> None:
        require(self.life > 0, "life")
        require((self.importance >= 0).all(), "importance")
        require_rising(self.zones, "zones")
        require(((self.table[..., 0] >= 0) & (self.table[..., 0] <= 1)).all(), "table")

    def gaps(
        self, seen: "Seen", rows: np.ndarray, doubts_age: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """The places among `rows` that have any gap, and their sizes [places, Gap]."""
        signs = self.used, self.used_from, _UNDATED * doubts_age
        return _gaps(*seen, rows, self.life, self.importance, *signs)

    def apply(
        self, quantiles: np.ndarray, by_age: np.ndarray, sizes: np.ndarray, horizon: float
    ) -> np.ndarray:
        return _corrected(quantiles, by_age, sizes, self.zones, self.table, horizon)


class Seen(NamedTuple):
    """What has been seen of some assets. Ages are the counted ones, in steps."""

    age: np.ndarray  # [n]
    first_age: np.ndarray  # [n] at the first usable value; NaN for none
    age_offset: np.ndarray  # [n] what the model adds to the age
    dated: np.ndarray  # [n] whether an event gave the age
    repaired: np.ndarray  # [n] whether the offset counts from a repair, which was seen
    missing: np.ndarray  # [n, sensors]
    last_age: np.ndarray  # [n, sensors] at the last usable value
    baseline: np.ndarray  # [n, sensors] the mean of the first values; NaN for none
    baseline_steps: np.ndarray  # [n, sensors] how many steps the baseline averages


@kernel(allocates=False)
def _stretch(
    quantiles: np.ndarray,
    ages: np.ndarray,
    longest: float,
    longer: float,
    spread: float,
    horizon: float,
) -> None:
    """Stretch the 95 % quantile by at least `longer`, if outlasting is as likely as not.

    Higher quantiles grow by the same factor and no more, or they would dominate the mean.
    """
    for i in range(len(quantiles)):
        own = quantiles[i]
        chance = 1.0 - probability_within(own, longest - ages[i])
        if chance > 0:
            ratio = longer + np.log(max(ages[i] / longest, 1.0))
            error = min(2 * chance, 1.0) * np.hypot(ratio / NORMAL_LEVELS[P95], spread)
            for level in range(P50 + 1, len(LEVELS)):
                growth = np.exp(min(error * NORMAL_LEVELS[min(level, P95)], 50.0))
                own[level] = min(own[level] * growth, horizon)


@kernel()
def _gaps(
    age: np.ndarray,
    first_age: np.ndarray,
    age_offset: np.ndarray,
    dated: np.ndarray,
    repaired: np.ndarray,
    missing: np.ndarray,
    last_age: np.ndarray,
    baseline: np.ndarray,
    baseline_steps: np.ndarray,
    rows: np.ndarray,
    life: float,
    importance: np.ndarray,
    used: np.ndarray,
    used_from: float,
    least_use: float,
) -> tuple[np.ndarray, np.ndarray]:
    places, sizes, count = np.empty(len(rows), np.int64), np.zeros((len(rows), _GAPS)), 0
    for place, i in enumerate(rows):
        own, score, steps, present = sizes[count], 0.0, _FULL_BASELINE, False
        for s in range(len(importance)):
            score += used[s] * baseline[i, s]
            steps = min(steps, baseline_steps[i, s])
            if not missing[i, s]:
                present = True
            elif baseline_steps[i, s] == 0:
                own[_ABSENT] += importance[s]
            else:
                silence = (age[i] - last_age[i, s]) / (LONG_SILENCE * life)
                own[_STOPPED] += importance[s] * min(max(silence, 0.0), 1.0)
        # With no sensor left, every model counts down from its last forecast, and needs no
        # correction.
        if not present:
            own[_STOPPED] = 0.0
        first = (first_age[i] if first_age[i] > 0 else 0.0) + age_offset[i]
        if repaired[i]:
            pass
        elif first > YOUNG * life:
            unseen = first / max(age[i] + age_offset[i], first)
            own[_INFERRED if age_offset[i] else _LATE] = unseen
        elif not dated[i]:
            signs = min((score - used_from) * steps / _FULL_BASELINE, 1.0)
            own[_USED] = least_use + (1 - least_use) * (signs if score > used_from else 0.0)
        if own.max() > 0:
            places[count] = place
            count += 1
    return places[:count], sizes[:count]


@kernel()
def _corrected(
    quantiles: np.ndarray,
    by_age: np.ndarray,
    sizes: np.ndarray,
    zones: np.ndarray,
    table: np.ndarray,
    horizon: float,
) -> np.ndarray:
    found, row = np.sqrt(quantiles), np.empty(4)
    for i in range(len(found)):
        roots = found[i]
        if sizes[i, _ABSENT] > 1.0 - 1e-9:  # nothing but the age is known
            for level in range(len(LEVELS)):  # assigning a slice takes seconds to compile
                roots[level] = np.sqrt(by_age[i, level])
        # a median at the horizon was cut off, so it cannot be corrected
        elif quantiles[i, P50] < horizon:
            for gap in range(_GAPS):
                if sizes[i, gap] > 0:
                    _look_up(table[gap], zones, sizes[i, gap], roots[P50], row)
                    _correct(roots, by_age[i], row)
        for level in range(len(LEVELS)):
            roots[level] = min(roots[level] ** 2, horizon)
    return found


@kernel(allocates=False, inner=True)
def _look_up(
    table: np.ndarray, zones: np.ndarray, size: float, root: float, row: np.ndarray
) -> None:
    j, across = locate_clamped(SIZES, size)
    k, along = locate_clamped(zones, root)
    for field in range(len(row)):
        less = (1 - along) * table[j - 1, k - 1, field] + along * table[j - 1, k, field]
        more = (1 - along) * table[j, k - 1, field] + along * table[j, k, field]
        row[field] = (1 - across) * less + across * more


@kernel(allocates=False, inner=True)
def _correct(roots: np.ndarray, by_age: np.ndarray, row: np.ndarray) -> None:
    weight, shift, below, above = row
    for level in range(len(LEVELS)):
        roots[level] += weight * (np.sqrt(by_age[level]) - roots[level]) + shift
    median = roots[P50]
    for level in range(len(LEVELS)):
        error = (below if level < P50 else above) * NORMAL_LEVELS[level]
        reach = np.sqrt((roots[level] - median) ** 2 + error**2)
        roots[level] = max(median + (-reach if level < P50 else reach), 0.0)
