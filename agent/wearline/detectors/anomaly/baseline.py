"""What healthy running looks like, as parameters and as one flat array for the kernels.

A sensor's deviation is z = (x − terms(conditions) · effects) / scale. `unmixing` turns these into
directions y that are uncorrelated in healthy running, both step by step and in their running means.
A steady relation between two sensors that wander together is thus a direction of its own.
"""

from typing import Annotated, NamedTuple

import numpy as np

from wearline.formats.params import Array, Params, require
from wearline.numerics.jit import kernel

VIEWS = LEVEL, CHANGE, MEAN = range(3)  # y itself, what the last steps did not foresee, its mean
_MOST_CROSSED = 4  # with more conditions, a few hundred steps cannot fit all their products


def _array(*shape: int | str) -> Array:
    return Array(*shape, stored=np.float32)


class Baseline(Params):
    limits: Annotated[np.ndarray, _array(len(VIEWS))]  # of each view's squared distance
    span: float  # the steps that a life was watched for
    count: float  # the steps that it was fitted to
    readings: float  # how many a usual step has
    condition_means: Annotated[np.ndarray, _array("conditions")]
    condition_scales: Annotated[np.ndarray, _array("conditions")]
    # The leverage φᵀ·this·φ of the terms φ is at most 1 for the conditions that were seen.
    leverage: Annotated[np.ndarray, _array("terms", "terms")]
    effects: Annotated[np.ndarray, _array("terms", "sensors")]
    scales: Annotated[np.ndarray, _array("sensors")]  # 0 for a sensor that is not watched
    reach: Annotated[np.ndarray, _array("sensors")]  # how far in z one machine's own level may be
    hold: Annotated[np.ndarray, _array("sensors")]  # steps for which a slow sensor's z stands
    unmixing: Annotated[np.ndarray, _array("sensors", "sensors")]  # y = unmixing · z
    mixing: Annotated[np.ndarray, _array("sensors", "sensors")]  # z = mixing · y
    # These hold a number for each direction. The variance of y itself is 1.
    mean_variance: Annotated[np.ndarray, _array("sensors")]
    change_variance: Annotated[np.ndarray, _array("sensors")]
    drifting: Annotated[np.ndarray, _array("sensors")]  # 1 if several sensors drift along it
    drift: Annotated[np.ndarray, _array("sensors")]  # its drift's variance, as a random walk
    shift_variance: Annotated[np.ndarray, _array("sensors")]  # of its running mean about the anchor
    from_last: Annotated[np.ndarray, _array("sensors")]  # the weights that foresee the next y
    from_mean: Annotated[np.ndarray, _array("sensors")]

    def derived_lengths(self) -> dict[str, int]:
        return {"terms": count_terms(len(self.condition_means))}

    def check(self) -> None:
        positive = ("limits", "span", "count", "readings", "condition_scales")
        for name in (*positive, "mean_variance", "change_variance", "shift_variance"):
            require(np.all(getattr(self, name) > 0), name)
        for name in ("scales", "reach", "drifting", "drift"):
            require((getattr(self, name) >= 0).all(), name)

    def packed(self, sensitivity: float = 1.0) -> np.ndarray:
        parts = [np.ravel(getattr(self, name)) for name in Unpacked._fields]
        parts[0] = self.limits / sensitivity
        return np.concatenate(parts).astype(np.float32)


class Unpacked(NamedTuple):
    limits: np.ndarray
    span: float
    count: float  # type: ignore[assignment]
    readings: float
    condition_means: np.ndarray
    condition_scales: np.ndarray
    leverage: np.ndarray
    effects: np.ndarray
    scales: np.ndarray
    reach: np.ndarray
    hold: np.ndarray
    mean_variance: np.ndarray
    change_variance: np.ndarray
    drifting: np.ndarray
    drift: np.ndarray
    shift_variance: np.ndarray
    from_last: np.ndarray
    from_mean: np.ndarray
    unmixing: np.ndarray
    mixing: np.ndarray


_VECTORS = 10  # the fields of Unpacked that hold one number for each sensor


def packed_size(sensors: int, conditions: int) -> int:
    terms = count_terms(conditions)
    for_conditions = 2 * conditions + terms * (terms + sensors)
    return len(VIEWS) + 3 + for_conditions + sensors * (_VECTORS + 2 * sensors)


@kernel()
def unpack(flat: np.ndarray, sensors: int, conditions: int) -> Unpacked:
    terms, square = count_terms(conditions), sensors * sensors
    leverage = 6 + 2 * conditions
    effects = leverage + terms * terms
    vectors = effects + terms * sensors
    matrices = vectors + _VECTORS * sensors
    each = flat[vectors:matrices].reshape(_VECTORS, sensors)
    return Unpacked(
        flat[:3],
        flat[3],
        flat[4],
        flat[5],
        flat[6 : 6 + conditions],
        flat[6 + conditions : leverage],
        flat[leverage:effects].reshape(terms, terms),
        flat[effects:vectors].reshape(terms, sensors),
        each[0],
        each[1],
        each[2],
        each[3],
        each[4],
        each[5],
        each[6],
        each[7],
        each[8],
        each[9],
        flat[matrices : matrices + square].reshape(sensors, sensors),
        flat[matrices + square : matrices + 2 * square].reshape(sensors, sensors),
    )


@kernel()
def count_terms(conditions: int) -> int:
    crossed = conditions * (conditions - 1) // 2 if conditions <= _MOST_CROSSED else 0
    return 1 + 2 * conditions + crossed


@kernel()
def fill_terms(duty: np.ndarray, means: np.ndarray, scales: np.ndarray, terms: np.ndarray) -> None:
    """1, the standardised conditions, their squares and their products."""
    count = len(means)
    terms[0], at = 1.0, 1 + 2 * count
    for k in range(count):
        terms[1 + k] = (duty[k] - means[k]) / scales[k]
        terms[1 + count + k] = terms[1 + k] ** 2
        for other in range(k if count <= _MOST_CROSSED else 0):
            terms[at] = terms[1 + k] * terms[1 + other]
            at += 1


@kernel()
def terms_of(duty: np.ndarray, means: np.ndarray, scales: np.ndarray) -> np.ndarray:
    terms = np.empty((len(duty), count_terms(len(means))))
    for i in range(len(duty)):
        fill_terms(duty[i], means, scales, terms[i])
    return terms
