"""Fit the duty of `boosted`: which operating conditions differ from one life to the next."""

import numpy as np

from wearline.models.boosted.duty import Duty
from wearline_trainer.lives import Fleet

# A condition is used if at least this share of its variance lies between lives.
_LEAST_SHARE = 0.1
_MOST_CONDITIONS = 6  # each adds two features, which help the trees to memorise assets


def fit_duty(fleet: Fleet, span: float) -> Duty | None:
    """None if all lives had much the same mix of conditions."""
    known = [life.duty[np.isfinite(life.duty).all(axis=1)] for life in fleet.lives]
    known = [duty for duty in known if duty.size]
    if not known:
        return None
    means, sizes = np.array([duty.mean(axis=0) for duty in known]), list(map(len, known))
    pooled = np.concatenate(known)
    between = np.average((means - pooled.mean(axis=0)) ** 2, axis=0, weights=sizes)
    shares = between / (pooled.var(axis=0) + 1e-9)
    columns = np.argsort(-shares, kind="stable")[:_MOST_CONDITIONS]
    columns = np.sort(columns[shares[columns] > _LEAST_SHARE])
    if len(columns) == 0:
        return None
    return Duty(columns=columns, start=means.mean(axis=0)[columns], span=span)
