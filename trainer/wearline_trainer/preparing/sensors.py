"""Which sensors are worth keeping, and which are better read on a log scale."""

from dataclasses import replace

import numpy as np
import pandas as pd

from wearline_trainer.history.records import History
from wearline_trainer.preparing.conditions import label_regimes
from wearline_trainer.preparing.rows import Rows, gather_rows
from wearline_trainer.work import Context

_SKEW = 2.0  # with more skew than an exponential distribution, a few values would dominate
_SAME = 1 - 1e-9  # only a copy or a change of unit has a correlation this high


def without_useless_sensors(history: History, context: Context) -> tuple[History, dict[str, str]]:
    """Leave sensors out, and give each one's reason. The threshold's column is always kept."""
    rows, schema, dropped = gather_rows(history), history.schema, {}
    frame = pd.DataFrame(rows.sensors, columns=list(schema.sensors))
    by_regime = frame.groupby(label_regimes(rows.conditions)[0])
    varies = (by_regime.max() > by_regime.min()).drop(index=-1, errors="ignore").any()
    by_life = frame.groupby(rows.life)
    fixed = ~(by_life.max() > by_life.min()).any() & (by_life.count() > 2).any()
    needed = schema.threshold.column if schema.threshold else None
    sample = frame.iloc[:: 1 + len(frame) // 20_000]
    correlation = sample.corr(min_periods=min(10, len(sample))).abs()
    kept = [needed] if needed else []
    for name in schema.sensors:
        if name == needed:
            continue
        twin = next((other for other in kept if correlation.at[name, other] > _SAME), None)
        if frame[name].count() < 2:
            dropped[name] = "no values"
        elif not varies[name]:
            dropped[name] = "constant" if frame[name].nunique() == 1 else "set by the conditions"
        elif fixed[name]:
            dropped[name] = "a fact about the asset, which never changes"
        elif twin and frame[twin].count() >= frame[name].count():
            dropped[name] = f"same as {twin}"
        else:
            kept.append(name)
    if dropped:
        context.note(f"Left out: {', '.join(f'{name} ({why})' for name, why in dropped.items())}.")
    sensors = tuple(name for name in schema.sensors if name not in dropped)
    return history.under(replace(schema, sensors=sensors)), dropped


def choose_logs(rows: Rows) -> np.ndarray:
    """Mark with 1 each positive sensor whose long upper tail is more than a few spikes."""
    frame = pd.DataFrame(rows.sensors)
    if frame.shape[1] == 0:
        return np.zeros(0)
    low, high = frame.quantile(0.001), frame.quantile(0.999)
    trimmed = frame.clip(low, high, axis=1)
    return ((frame.min() > 0) & (trimmed.skew() > _SKEW) & (high > 3 * low)).to_numpy(float)
