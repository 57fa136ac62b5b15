"""Columns that say how hard a machine is run, though nobody named them as conditions."""

import numpy as np
import pandas as pd
from scipy import stats

from wearline.drafting.names import DUTIES, quantity_of
from wearline_trainer.preparing.rows import Rows

_PARTS = 5  # Each life is cut into so many parts.
_LEAST_LIVES = 5  # Fewer cannot show that a column is free of wear.
_LEAST_LASTING = 0.2  # Noise about one value has a smaller share of its variance between the parts.
_STEADY = 0.05  # A column that moves less within a life, against its spread, is a setting.
_LEVEL = 0.005  # of each test; wear that matters passes it by far


def discover_duties(rows: Rows) -> tuple[str, ...]:
    """Those that are named like a load, a speed or a power, vary for long, and show no wear."""
    schema = rows.schema
    limited = {limit.column for limit in schema.limits}
    parts = np.minimum(rows.share_of_life * _PARTS, _PARTS - 1).astype(int)
    found = []
    for name, column in zip(schema.sensors, rows.sensors.T, strict=True):
        if quantity_of(name) in DUTIES and name not in limited:
            means = pd.Series(column).groupby([rows.life, parts]).mean().unstack()
            whole = means.reindex(columns=range(_PARTS)).dropna().to_numpy()
            if len(whole) >= _LEAST_LIVES and whole.var() > _LEAST_LASTING * np.nanvar(column):
                found += [name] * (not _shows_wear(whole))
    return tuple(found)


def _shows_wear(means: np.ndarray) -> bool:
    """From means [lives, parts]: whether it moves one way, or moves most at the end of a life."""
    count, rise = len(means), means[:, -1] - means[:, 0]
    if np.ptp(means, axis=1).mean() < _STEADY * means.std():
        return False
    drifts = abs(rise.mean()) > stats.t.isf(_LEVEL, count - 1) * rise.std(ddof=1) / count**0.5
    early, late = (np.diff(means[:, pair]) ** 2 for pair in ([0, 1], [-2, -1]))
    return bool(drifts or late.sum() > stats.f.isf(_LEVEL, count, count) * early.sum())
