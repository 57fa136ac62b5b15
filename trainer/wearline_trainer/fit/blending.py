"""The weights of a blend and the stretch of its range, fitted to held-out forecasts."""

import numpy as np
from scipy import optimize, stats

from wearline.models.auto import MOST_MEMBERS
from wearline.models.blending import blend
from wearline.models.distribution import LEVELS, P05, P50, P95
from wearline_trainer.lives import Fleet
from wearline_trainer.scoring.validation import Checks, Validation

# The blend has its own weights at these shares of the typical life left. They are few, because each
# must be fitted, and closer together near failure.
KNOTS = (0.05, 0.3, 0.6, 1.0)
_LEAST_WEIGHT = 0.1  # a member with less weight is not worth its time in the agent
# With this many failures, a knot's own weights count as much as the overall ones.
_LOCAL_LIVES = 40
# With this many failures, the fitted weights count as much as equal ones.
_PRIOR_LIVES = 8
# The range is never narrowed, because choosing the blend on these errors has made them too small.
_STRETCHES = np.geomspace(1.0, 3.0, 40)
_TAILS = ((P05, 0), (P95, 1))


def fit_weights(forecasts: np.ndarray, checks: Checks, emphasis: np.ndarray) -> np.ndarray:
    """The weights on the members' quantiles [members, checks, LEVELS] with the least CRPS."""
    members, rows = len(forecasts), np.flatnonzero(emphasis > 0)
    if members == 1 or len(rows) == 0:
        return np.full(members, 1 / members)
    some = forecasts[:, rows]
    scale = emphasis[rows] / (emphasis[rows] @ checks.crps(some.mean(axis=0), rows) + 1e-12)
    found = optimize.minimize(
        lambda weights: scale @ checks.crps(np.tensordot(weights, some, 1), rows),
        np.full(members, 1 / members),
        method="SLSQP",
        bounds=[(0.0, 1.0)] * members,
        constraints={"type": "eq", "fun": lambda weights: weights.sum() - 1},
        options={"maxiter": 25, "eps": 1e-4, "ftol": 1e-5},
    )
    weights = np.maximum(found.x, 0.0)
    return weights / weights.sum()


def choose_members(forecasts: np.ndarray, validation: Validation) -> list[int]:
    """Backward elimination: drop the lightest member until each has the least weight or more."""
    kept, emphasis = list(range(len(forecasts))), _urgency(forecasts, validation.fleet)
    while True:
        weights = fit_weights(forecasts[kept], validation.checks, emphasis)
        if not weights.min() < _LEAST_WEIGHT and len(kept) <= MOST_MEMBERS:
            return kept
        del kept[int(weights.argmin())]


def _urgency(forecasts: np.ndarray, fleet: Fleet) -> np.ndarray:
    """Weigh errors more when the forecast life is short. Using the truth would bias the score."""
    return 1 / (forecasts.mean(axis=0)[:, P50] + 0.5 * fleet.typical_life)


def fit_blend(forecasts: np.ndarray, validation: Validation) -> tuple[np.ndarray, np.ndarray]:
    """Knots, and the table for `wearline.models.blending.blend`."""
    fleet, checks, failures = validation.fleet, validation.checks, validation.fleet.failures
    members, knots = len(forecasts), fleet.typical_life * np.array(KNOTS)
    local, fitted = failures / (failures + _LOCAL_LIVES), failures / (failures + _PRIOR_LIVES)
    overall = fit_weights(forecasts, checks, _urgency(forecasts, fleet))
    nearness = overall @ forecasts[:, :, P50]
    zones = [np.interp(nearness, knots, row) for row in np.eye(len(knots))]
    table = np.ones((len(knots), members + 2))
    for row, zone in zip(table, zones, strict=True):
        own = fit_weights(forecasts, checks, zone) if zone.mean() > 0.03 else overall
        row[:members] = fitted * (local * own + (1 - local) * overall) + (1 - fitted) / members
    roots = np.sqrt(blend(forecasts, knots, table, float(fleet.horizon)))
    for level, side in _TAILS:
        everywhere = _stretch(roots, checks, level, np.ones(len(roots)), failures)
        for row, zone in zip(table, zones, strict=True):
            here = (
                _stretch(roots, checks, level, zone, failures) if zone.mean() > 0.03 else everywhere
            )
            row[members + side] = local * here + (1 - local) * everywhere
    return knots, table


def _stretch(
    roots: np.ndarray, checks: Checks, level: int, zone: np.ndarray, failures: int
) -> float:
    """The least stretch at which the truth falls beyond this quantile no more than it should."""
    weights = zone * checks.weights + 1e-12
    reach = roots[:, level] - roots[:, P50]
    misses = np.sign(level - P50) * (np.sqrt(checks.truth) - roots[:, P50])
    due = min(LEVELS[level], 1 - LEVELS[level])
    beyond = [np.average(misses > k * np.abs(reach) + 1e-9, weights=weights) for k in _STRETCHES]
    enough = np.flatnonzero(np.array(beyond) <= due)
    found = _STRETCHES[enough[0] if len(enough) else -1]
    # The stretch is itself an estimate, from about two independent errors a life.
    return float(found * stats.t.ppf(0.95, 2 * failures) / stats.norm.ppf(0.95))
