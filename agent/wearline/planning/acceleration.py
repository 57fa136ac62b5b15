"""How operating conditions speed up wear, as training found it (an accelerated-life model).

Wear runs at the pace exp(effects · terms(conditions)), and a life ends when enough has been done.
So a change of conditions multiplies the remaining life by the old pace over the new.
"""

from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from wearline.formats.acceleration import Acceleration, design
from wearline.models.duty import rescale

Z90 = NormalDist().inv_cdf(0.95)
_SLIGHT, _VAST = np.log(1.25), np.log(2.0)  # These bound the reach of a factor's 90 % range.


class Factors(NamedTuple):
    log: np.ndarray  # the logarithm of the factor on remaining life; NaN if it cannot be told
    spread: np.ndarray  # its standard error

    @property
    def last(self) -> "Factors":
        return Factors(self.log[-1:], self.spread[-1:])


def is_too_unsure(log_factor: Any, spread: Any) -> Any:
    """Whether a factor's range leaves open which way a sizeable change goes, or roughly how far."""
    reach, size = Z90 * spread, np.abs(log_factor)
    return (reach > np.maximum(_SLIGHT, size)) | (reach > np.maximum(_VAST, size / 2))


def life_factors(
    found: Acceleration, ages: np.ndarray, past: np.ndarray, changes: dict[int, float]
) -> Factors:
    """The effect of a change after each of a life's readings, which had the conditions `past`.

    It is for a model that does not run on equivalent age. `changes` has the new values by column.
    The other conditions go on as they have been.
    """
    weights, past = weighted_conditions(ages, past)
    changed = past.copy()
    changed[:, list(changes)] = list(changes.values())
    (own, own_terms), (new, new_terms) = (paces(found, weights, one) for one in (past, changed))
    share = found.own_share
    log = share * own + (1 - share) * found.usual_pace - new
    return with_doubt(found, log, share * own_terms + (1 - share) * found.usual - new_terms)


def with_doubt(found: Acceleration, log: np.ndarray, slopes: np.ndarray) -> Factors:
    """`slopes` [rows, terms] is the gradient of each `log` in the effects."""
    spread = np.sqrt(np.maximum(((slopes @ found.covariance) * slopes).sum(axis=1), 0.0))
    return Factors(np.where(is_too_unsure(log, spread), np.nan, log), spread)


def paces(
    found: Acceleration, weights: np.ndarray, conditions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The logarithm of the mean pace of wear up to each row, and its gradient in the effects."""
    terms = np.nan_to_num(design(found.terms, conditions))
    wear = weights * np.exp(np.clip(terms @ found.effects, -50, 50))
    with np.errstate(divide="ignore", invalid="ignore"):
        done = wear.cumsum()
        gradient = (wear[:, None] * terms).cumsum(axis=0) / done[:, None]
        return np.log(done / weights.cumsum()), gradient


def weighted_conditions(ages: np.ndarray, conditions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How much of the life each reading stands for, and the conditions with their gaps filled."""
    rows = np.where(np.isfinite(conditions), np.arange(len(ages))[:, None], 0)
    filled = np.take_along_axis(conditions, np.maximum.accumulate(rows, axis=0), axis=0)
    ages = np.fmax.accumulate(np.nan_to_num(ages))
    gaps = np.diff(ages)
    # The first counts as any other: a machine that was found in service has an unknown past.
    first = gaps[gaps > 0][:1].sum() or 1.0
    return np.r_[first, gaps] * np.isfinite(filled).all(axis=1), filled


def scaled(quantiles: np.ndarray, factors: Factors) -> np.ndarray:
    """Each row times its factor, and wider by the doubt about that."""
    found = np.array(quantiles, float)
    rescale(found, np.array(factors.log, float), np.array(factors.spread, float), np.inf)
    return found
