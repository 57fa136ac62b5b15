"""The age-only model for assets that were first seen at any age."""

import numpy as np

from wearline.models.age import AgeParams
from wearline_trainer.lives import Fleet

_FAILURES_A_BAND = 25  # enough to estimate each band's rate to about 20 %
_MOST_BANDS = 12


def fit_curve(fleet: Fleet) -> AgeParams:
    """In each band of age, the failures over the time for which assets of that age were watched."""
    entries, ends = np.array([life.age[0] for life in fleet.lives]), fleet.ends
    failures = ends[fleet.failed & (ends > entries)]
    bands = int(np.clip(len(failures) // _FAILURES_A_BAND, 1, _MOST_BANDS))
    inner = np.quantile(failures, np.arange(1, bands) / bands) if bands > 1 else []
    ages = np.unique(np.r_[0.0, inner, ends.max()].astype(np.float32)).astype(float)
    watched = np.clip(ends[:, None], ages[:-1], ages[1:]) - np.clip(
        entries[:, None], ages[:-1], ages[1:]
    )
    counts = np.bincount(
        ages[1:-1].searchsorted(failures.astype(np.float32)), minlength=len(ages) - 1
    )
    rates = np.maximum(counts, 0.5) / np.maximum(watched.sum(axis=0), 1.0)
    return AgeParams(ages=ages, hazard=np.r_[0.0, np.cumsum(rates * np.diff(ages))])
