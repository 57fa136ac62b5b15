"""The ways to read a history: for training, scoring, predicting and replaying."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from wearline.errors import InputError
from wearline.schema import Comparison, Schema
from wearline_trainer.history.options import ReadOptions
from wearline_trainer.history.records import History, Record

__all__ = ["ReadOptions", "read_history", "read_lives", "read_readings", "read_table", "read_truth"]

Source = Sequence[Path] | pd.DataFrame
CMAPSS = ["unit", "cycle", "setting1", "setting2", "setting3", *(f"s{i}" for i in range(1, 22))]


def _load(source: Source) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return source.copy()
    frames = []
    for path in source:
        frame = pd.read_csv(path, float_precision="round_trip")
        if frame.shape[1] == 1:
            frame = pd.read_csv(path, sep=r"\s+", names=CMAPSS, float_precision="round_trip")
        frames.append(frame)
    return pd.concat(frames, ignore_index=True)


def _first(frame: pd.DataFrame, names: str) -> str | None:
    return next((name for name in names.split() if name in frame), None)


def _table(
    source: Source, options: ReadOptions, known: Schema | None
) -> tuple[pd.DataFrame, Schema]:
    frame = _load(source)
    asset = options.asset_column or (known and known.asset_column) or _first(frame, "asset unit id")
    time = options.time_column or (known and known.time_column)
    time = time or _first(frame, "cycle cycles timestamp time datetime hours time_s")
    if not asset or not time:
        raise InputError("name the columns with --asset-column and --time-column")
    frame[asset] = frame[asset].astype(str)
    wall = not pd.api.types.is_numeric_dtype(frame[time])
    if wall:
        frame[time] = (
            pd.to_datetime(frame[time], utc=True) - pd.Timestamp(0, tz="UTC")
        ).dt.total_seconds()
    frame[time] = frame[time].astype(float)
    failed = options.failed_column or _first(frame, "failed")
    numeric = [c for c in frame.select_dtypes("number") if c not in (asset, time, failed)]
    conditions = options.conditions or tuple(c for c in numeric if c.startswith("setting"))
    sensors = options.sensors or tuple(
        c
        for c in numeric
        if c not in (*conditions, "rul", "rul_s", "hours") and frame[c].nunique() > 1
    )
    unit = (
        "hours" if wall else options.time_unit or {"cycle": "cycles", "time_s": "s"}.get(time, time)
    )
    running = Comparison.parse(options.running) if options.running else None
    threshold = Comparison.parse(options.threshold) if options.threshold else None
    schema = Schema(
        time,
        "wall" if wall else "usage",
        unit,
        sensors,
        conditions,
        asset,
        failed,
        running,
        threshold,
    )
    return frame, schema


def _cut(frame: pd.DataFrame, found: Schema, schema: Schema, crossing: bool) -> History:
    records = []
    threshold = found.threshold or schema.threshold
    for asset, rows in frame.groupby(found.asset_column, sort=False):
        rows = rows.sort_values(found.time_column, kind="stable")
        failed = bool(rows[found.failed_column].iloc[-1]) if found.failed_column else not threshold
        if threshold and crossing:
            crossed = np.flatnonzero(threshold.holds(rows[threshold.column].to_numpy()))
            if len(crossed):
                rows, failed = rows.iloc[: crossed[0] + 1], True
        times = rows[found.time_column].to_numpy(float)
        values = np.ascontiguousarray(rows.reindex(columns=schema.columns).to_numpy(float))
        origin = float(times[0]) if schema.clock == "wall" else 0.0
        records.append(Record(str(asset), times, values, origin, float(times[-1]), failed))
    return History(schema, records)


def read_history(source: Source, options: ReadOptions) -> History:
    frame, schema = _table(source, options, None)
    return _cut(frame, schema, schema, True)


def read_lives(source: Source, schema: Schema, options: ReadOptions) -> History:
    return _cut(*_table(source, options, schema), schema, True)


def read_readings(source: Source, schema: Schema, options: ReadOptions) -> History:
    return _cut(*_table(source, options, schema), schema, False)


def read_table(source: Source, options: ReadOptions) -> tuple[pd.DataFrame, Schema]:
    frame, schema = _table(source, options, None)
    return frame[[schema.asset_column, *frame.select_dtypes("number")]], schema


def read_truth(path: Path, assets: list[str]) -> np.ndarray:
    if "," not in Path(path).read_text():
        return np.loadtxt(path, ndmin=1)
    frame = pd.read_csv(path, dtype={"asset": str})
    return frame.set_index("asset")["rul"][assets].to_numpy(float)
