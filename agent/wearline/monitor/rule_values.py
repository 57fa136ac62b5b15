"""The newest values of the columns that plain rules read."""

from collections.abc import Iterable

import numpy as np

from wearline.domain.comparisons import When
from wearline.monitor.engine import Engine


def values_read(engine: Engine, when: str, last_values: np.ndarray) -> dict[str, float]:
    """By column, for one rule. `last_values` is an asset's row of a snapshot."""
    values = {}
    for name in When.parse(when).columns:
        center = engine.prep.center[engine.bundle.schema.columns.index(name)]
        if not np.isnan(value := last_values[engine.rule_columns.index(name)]):
            values[name] = float(f"{value + center:.6g}")
    return values


def newest_values(engine: Engine, when: str, assets: Iterable[str]) -> dict[str, dict[str, float]]:
    """The same by asset, as they stand now."""
    table = engine.table
    slots = np.array([table.slots[asset] for asset in assets if asset in table.slots], np.int64)
    return {
        table.names[slot]: values_read(engine, when, row)
        for some in engine.snapshots(slots)
        for slot, row in zip(some.slots.tolist(), some.last_values, strict=True)
    }
