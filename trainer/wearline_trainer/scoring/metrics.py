"""How close forecasts came. Each is set against the truth as a whole distribution."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from wearline.models.distribution import LEVELS, P05, P95, WEIGHTS, mean
from wearline_trainer.scoring.cases import Case

ALPHA = 0.2  # For alpha-lambda, a hit is within this share of the true RUL.
CHECKPOINTS = np.arange(1, 10) / 10  # Alpha-lambda is judged at these shares of a life.
HORIZON_BAND = 0.1  # The prognostic horizon allows an error of this share of the whole life.
ACCURACY_KEYS = ("rmse", "mae", "bias", "phm08", "crps", "coverage", "width", "alpha_lambda")


def crps(quantiles: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The continuous ranked probability score [n]: twice the pinball loss over all levels."""
    miss = truth[:, None] - quantiles
    return 2.0 * (np.maximum(LEVELS * miss, (LEVELS - 1.0) * miss) * WEIGHTS).sum(axis=1)


def phm08(errors: np.ndarray) -> float:
    """The 2008 PHM challenge's sum, in which a late estimate (error > 0) costs more."""
    with np.errstate(over="ignore"):
        return float(np.expm1(np.where(errors < 0, -errors / 13, errors / 10)).sum())


def pointwise(case: Case, cap: float = np.inf) -> dict[str, np.ndarray]:
    """The scores of each scored reading of a life that failed."""
    quantiles = np.minimum(case.quantiles[case.scored], cap)
    truth = np.minimum(case.remaining[case.scored], cap)
    return {
        "truth": truth,
        "error": mean(quantiles) - truth,
        "crps": crps(quantiles, truth),
        "covered": (quantiles[:, P05] <= truth) & (truth <= quantiles[:, P95]),
        "width": quantiles[:, P95] - quantiles[:, P05],
    }


def pooled(cases: Sequence[Case], cap: float = np.inf) -> dict[str, np.ndarray]:
    """`pointwise` for all the lives that failed, end to end. There must be one."""
    parts = [pointwise(case, cap) for case in cases if case.failed]
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


def accuracy(cases: Sequence[Case], cap: float = np.inf) -> dict[str, float]:
    """Scores over the lives that failed, each reading counting once; NaN when none did."""
    failures = [case for case in cases if case.failed]
    if not failures:
        return dict.fromkeys(ACCURACY_KEYS, np.nan)
    scores = pooled(failures, cap)
    return {
        "rmse": float(np.sqrt(np.mean(scores["error"] ** 2))),
        "mae": float(np.abs(scores["error"]).mean()),
        "bias": float(scores["error"].mean()),
        "phm08": phm08(scores["error"]),
        "crps": float(scores["crps"].mean()),
        "coverage": float(scores["covered"].mean()),
        "width": float(scores["width"].mean()),
        "alpha_lambda": float(np.concatenate([_hits(case, cap) for case in failures]).mean()),
    }


def rows_at(case: Case, shares: np.ndarray) -> np.ndarray:
    """The newest reading at each share of the life, or the first if none had come by then."""
    return np.maximum(np.searchsorted(case.ages, shares * case.end, side="right") - 1, 0)


def _hits(case: Case, cap: float) -> np.ndarray:
    rows = case.scored if case.cut_short else rows_at(case, CHECKPOINTS)
    truth = np.minimum(case.remaining[rows], cap)
    return np.abs(mean(np.minimum(case.quantiles[rows], cap)) - truth) <= ALPHA * truth


def prognostic_horizon(cases: Sequence[Case]) -> float:
    """How long before failure the estimate enters its band for good: the median over lives."""
    horizons = []
    for case in cases:
        if case.failed and not case.cut_short:
            outside = np.abs(mean(case.quantiles) - case.remaining) > HORIZON_BAND * case.end
            settled = np.flatnonzero(outside).max(initial=-1) + 1
            horizons.append(case.remaining[settled] if settled < len(outside) else 0.0)
    return float(np.median(horizons)) if horizons else np.nan


def survivors(cases: Sequence[Case]) -> dict[str, Any] | None:
    """What lives that did not fail can prove: that a forecast was too short, never too long.

    `outlived` is the share of their readings after which the asset worked past the interval's
    upper end, and `shortfall` the mean time by which it is known to have outlasted the estimate.
    """
    censored = [case for case in cases if not case.failed]
    if not censored:
        return None
    at_least = np.concatenate([case.remaining for case in censored])
    upper = np.concatenate([case.quantiles[:, P95] for case in censored])
    estimate = np.concatenate([mean(case.quantiles) for case in censored])
    return {
        "lives": len(censored),
        "outlived": float(np.mean(at_least > upper)),
        "shortfall": float(np.maximum(at_least - estimate, 0.0).mean()),
    }


def calibration(cases: Sequence[Case]) -> np.ndarray:
    """How often failure came before each quantile [LEVELS]; ideally, the levels themselves."""
    before = [
        case.remaining[case.scored, None] < case.quantiles[case.scored]
        for case in cases
        if case.failed
    ]
    return np.concatenate(before).mean(axis=0)
