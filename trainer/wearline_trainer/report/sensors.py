"""How well each sensor shows wear, by the three usual measures. Each runs from 0 to 1."""

import numpy as np
import pandas as pd

from wearline.formats.bundle import Bundle
from wearline_trainer.lives import Life
from wearline_trainer.scoring.wording import Table

_PARTS = 20  # Each life is averaged into this many parts, or noise would hide every trend.


def profiles(lives: list[Life]) -> np.ndarray:
    """[lives, parts, sensors]"""
    found = []
    for life in lives:
        parts = np.minimum(life.age / max(life.end, 1e-9) * _PARTS, _PARTS - 1).astype(int)
        means = pd.DataFrame(life.values).groupby(parts).mean().reindex(range(_PARTS))
        found.append(means.interpolate(limit_direction="both").to_numpy())
    return np.array(found)


def suitability(curves: np.ndarray) -> tuple[float, float, float]:
    """Monotonicity, trendability and prognosability of one sensor's [lives, parts]."""
    curves = curves[np.isfinite(curves).all(axis=1)]
    if not len(curves):
        return 0.0, 0.0, 0.0
    monotonicity = np.abs(np.sign(np.diff(curves)).mean(axis=1)).mean()
    with np.errstate(all="ignore"):
        trendability = np.nan_to_num(np.abs(np.corrcoef(curves))).min()
    change = np.abs(curves[:, -1] - curves[:, 0]).mean()
    return monotonicity, trendability, np.exp(-curves[:, -1].std() / change) if change else 0.0


def sensor_table(bundle: Bundle, lives: list[Life]) -> Table | None:
    if not bundle.schema.sensors:
        return None
    curves = profiles([life for life in lives if life.failed] or lives)
    scored = {name: suitability(curves[:, :, s]) for s, name in enumerate(bundle.schema.sensors)}
    ranked = sorted(scored.items(), key=lambda item: -sum(item[1]))
    rows = [[name, "used", *(f"{value:.2f}" for value in values)] for name, values in ranked]
    rows += [[name, "operating condition", "-", "-", "-"] for name in bundle.schema.conditions]
    rows += [[name, f"dropped: {why}", "-", "-", "-"] for name, why in bundle.dropped.items()]
    note = (
        "1 is best. Monotonicity: it moves one way. Trendability: its curve has the same shape in "
        "every asset. Prognosability: assets fail at the same value."
    )
    header = ["sensor", "role", "monotonicity", "trendability", "prognosability"]
    return Table(header, rows, note, (0, 1))
