"""Scores that count the survivors: of the chance of failure within a horizon.

A reading's outcome is known if the asset failed within the horizon, or was watched past it. Known
outcomes are weighted by the inverse chance of being watched for that long (Graf et al., 1999).
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from wearline.models.distribution import LEVELS
from wearline.models.risk import chances_within
from wearline.text.durations import unit_seconds
from wearline_trainer.scoring.cases import Case
from wearline_trainer.survival import kaplan_meier

RARE = 0.15  # If a smaller share of lives fail, errors on the failures say little of the fleet.
_HORIZON_STEPS = (7, 30)
_MOST_OF_RECORD = 0.8  # A horizon is at most this share of a record, so that many readings span it.
_CALENDAR_HOURS = np.array([1, 8, *(24 * days for days in (1, 3, 7, 14, 30, 90, 180, 365))])
_BANDS = (0.0, 0.002, 0.01, 0.05, 0.2, 0.5, 1.0)
_LEAST_FOLLOWED = 0.05  # A reading counts if it had this chance of being watched for a horizon.
_RESAMPLES = 200
_TINY = 1e-9  # This share of a horizon allows for rounding.


class Outcomes(NamedTuple):
    """What followed each reading, in order of life and age. Times are in the bundle's unit."""

    life: np.ndarray
    age: np.ndarray
    remaining: np.ndarray  # above 0: until the failure, or the end of the record
    failed: np.ndarray


def of_cases(cases: Sequence[Case]) -> tuple[Outcomes, np.ndarray]:
    """What followed each reading, and its forecast. A record's very last moment is left out."""
    life = np.repeat(np.arange(len(cases)), [len(case.ages) for case in cases])
    age, remaining, quantiles = (
        np.concatenate([getattr(case, name) for case in cases])
        for name in ("ages", "remaining", "quantiles")
    )
    rows, failed = remaining > 0, np.array([case.failed for case in cases])
    return Outcomes(life[rows], age[rows], remaining[rows], failed[life[rows]]), quantiles[rows]


def chances_of(quantiles: np.ndarray, within: float) -> np.ndarray:
    """Each forecast's chance of failure within one horizon."""
    return chances_within(quantiles, np.full(len(quantiles), within))


def usual_horizons(outcomes: Outcomes, step: float, unit: str) -> list[float]:
    """The default horizons: a week and a month for daily steps, and never past the records."""
    firsts = outcomes.remaining[np.diff(outcomes.life, prepend=-1) > 0]
    longest = _MOST_OF_RECORD * np.quantile(firsts, 0.9)
    wanted = np.array(_HORIZON_STEPS) * min(step, longest / _HORIZON_STEPS[-1])
    if seconds := unit_seconds(unit):
        marks = _CALENDAR_HOURS * 3600 / seconds
        marks = marks[marks <= longest]
        if len(marks) and marks[0] <= 2 * wanted[0] and wanted[-1] <= 2 * marks[-1]:
            return sorted({float(marks[np.abs(np.log(marks / one)).argmin()]) for one in wanted})
    wanted = np.maximum(wanted, min(step, firsts.max()))
    digit = 10.0 ** np.floor(np.log10(wanted))  # Rounding down stays within the records.
    return sorted({float(f"{one:.1g}") for one in np.floor(wanted / digit + _TINY) * digit})


def known(outcomes: Outcomes, within: float) -> tuple[np.ndarray, np.ndarray]:
    """Whether each reading was followed by a failure within the horizon, and its weight."""
    life, age, remaining, failed = outcomes
    fails = failed & (remaining <= within * (1 + _TINY))
    lasts = ~fails & (remaining >= within * (1 - _TINY))
    first = np.diff(life, prepend=-1) > 0
    watched = age - age[first][np.cumsum(first) - 1]
    # If a failure and another life's last reading come at one time, the failure counts as first.
    lengths = remaining[first] * np.where(failed[first], 1 - _TINY, 1)
    times, survival = kaplan_meier(lengths, ~failed[first])

    def still_watched(ahead: Any) -> np.ndarray:
        return np.r_[1.0, survival][times.searchsorted((watched + ahead) * (1 - _TINY))]

    # Near the end of an export only failures are known, which would make a fleet look doomed.
    fair = still_watched(within) > _LEAST_FOLLOWED * still_watched(0.0)
    weights = still_watched(0.0) / np.maximum(still_watched(np.minimum(remaining, within)), _TINY)
    return fails, (fails | lasts) * fair * weights


def _auc(ranks: np.ndarray, fails: np.ndarray, weights: np.ndarray) -> float:
    """How often a reading before a failure ranks higher in risk than one that is not."""
    failing, lasting = (np.bincount(ranks, weights * side) for side in (fails, ~fails))
    pairs = failing.sum() * lasting.sum()
    return float(failing @ (np.cumsum(lasting) - lasting / 2) / pairs) if pairs else np.nan


def periods(outcomes: Outcomes, within: float) -> np.ndarray:
    """Rows at least a horizon apart, so that each failure is counted once."""
    rows, life, free = [], -1, 0.0
    lives, ages = outcomes.life.tolist(), outcomes.age.tolist()
    for row, (own, age) in enumerate(zip(lives, ages, strict=True)):
        if own != life or age >= free:
            rows.append(row)
            life, free = own, age + within * (1 - _TINY)
    return np.array(rows, int)


def score(outcomes: Outcomes, quantiles: np.ndarray, within: float) -> dict[str, Any]:
    """`expected` is the cumulative hazard over the time at risk: if honest, as many as `seen`."""
    fails, weights = known(outcomes, within)
    chances, rows = chances_of(quantiles, within), periods(outcomes, within)
    watched = chances_within(quantiles[rows], np.minimum(outcomes.remaining[rows], within))
    expected, seen = -np.log1p(-np.minimum(watched, LEVELS[-1])), fails[rows]
    band = np.digitize(chances[rows], _BANDS[1:-1])
    total = weights.sum() or np.nan
    return {
        "within": within,
        "auc": _auc(np.unique(chances, return_inverse=True)[1], fails, weights),
        "brier": float(weights @ (chances - fails) ** 2 / total),
        "base_risk": float(weights @ fails / total),
        "expected": float(expected.sum()),
        "seen": int(seen.sum()),
        "calibration": [
            {
                "low": _BANDS[i],
                "high": _BANDS[i + 1],
                "periods": int((band == i).sum()),
                "expected": float(expected[band == i].sum()),
                "seen": int(seen[band == i].sum()),
            }
            for i in np.unique(band)
        ],
    }


def log_loss(outcomes: Outcomes, quantiles: np.ndarray, within: float) -> float:
    fails, weights = known(outcomes, within)
    chances = chances_of(quantiles, within).clip(_TINY, LEVELS[-1])
    return float(-weights @ np.log(np.where(fails, chances, 1 - chances)))


def auc_draws(outcomes: Outcomes, forecasts: Sequence[np.ndarray], within: float) -> np.ndarray:
    """[draws, forecasts] the AUC when whole lives are resampled."""
    fails, weights = known(outcomes, within)
    rankings = [np.unique(chances_of(one, within), return_inverse=True)[1] for one in forecasts]
    random, lives = np.random.default_rng(0), outcomes.life.max() + 1
    draws = (weights * random.poisson(1.0, lives)[outcomes.life] for _ in range(_RESAMPLES))
    return np.array([[_auc(ranks, fails, draw) for ranks in rankings] for draw in draws])


def beats(outcomes: Outcomes, quantiles: np.ndarray, floor: np.ndarray, within: float) -> bool:
    """Whether it ranks better than the floor and than a coin, beyond chance."""
    ours, theirs = auc_draws(outcomes, [quantiles, floor], within).T
    return bool(np.mean(ours > np.maximum(theirs, 0.5)) >= 0.95)
