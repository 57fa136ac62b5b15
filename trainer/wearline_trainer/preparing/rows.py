"""All the readings taken while running, as one table."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wearline.domain.schema import Schema
from wearline.errors import InputError
from wearline.features.preparation import SENTINELS, UNLIMITED
from wearline_trainer.history.records import History, Record


@dataclass(frozen=True)
class Rows:
    schema: Schema
    values: np.ndarray  # [n, columns]; conditions are carried forward, as the agent does
    ages: np.ndarray  # [n] in the schema's unit
    life: np.ndarray  # [n] the record's number
    ends: np.ndarray  # [records]
    times: np.ndarray  # [n] as the records have them

    @property
    def sensors(self) -> np.ndarray:
        return self.values[:, : len(self.schema.sensors)]

    @property
    def conditions(self) -> np.ndarray:
        return self.values[:, len(self.schema.sensors) :][:, : len(self.schema.conditions)]

    @property
    def share_of_life(self) -> np.ndarray:
        return self.ages / np.maximum(self.ends[self.life], 1e-12)

    def gaps(self) -> np.ndarray:
        gaps = np.diff(self.ages)[np.diff(self.life) == 0]
        return gaps[gaps > 0]

    def spacing(self) -> float:
        gaps = self.gaps()
        return float(np.median(gaps)) if len(gaps) else float(self.ends.max()) / 100

    def ranges(self) -> dict[str, Any]:
        frame, schema = pd.DataFrame(self.values), self.schema
        center = frame.median().fillna(0.0).to_numpy().copy()
        for test in (schema.running, schema.threshold):
            if test:  # centre on the test's value, so that the comparison is exact in float32
                center[schema.columns.index(test.column)] = test.value
        low, high = frame.min().fillna(0.0).to_numpy(), frame.max().fillna(0.0).to_numpy()
        return {"center": center, "raw_range": np.array([low, high])}


def gather_rows(history: History) -> Rows:
    schema, parts, ends = history.schema, [], []
    for number, record in enumerate(history.records):
        running, ages, end = running_ages(schema, record)
        values = record.values.copy()
        if schema.conditions:
            carried = slice(len(schema.sensors), None)
            values[:, carried] = pd.DataFrame(values[:, carried]).ffill().to_numpy()
        columns = values, ages, np.full(len(ages), number), record.times
        parts.append([column[running] for column in columns])
        ends.append(end)
    values, ages, life, times = map(np.concatenate, zip(*parts, strict=True))
    if not len(ages):
        raise InputError(f"--running {schema.running}: no row passes this test")
    values[~(np.abs(values) < UNLIMITED)] = np.nan
    for column in values.T:
        _blank_sentinels(column)
    return Rows(schema, values, ages, life, np.array(ends), times)


def running_ages(schema: Schema, record: Record) -> tuple[np.ndarray, np.ndarray, float]:
    """Whether the machine ran at each reading, its age then, and its age at the record's end."""
    running = np.ones(len(record.times), bool)
    if schema.running:
        speed = pd.Series(record.values[:, schema.columns.index(schema.running.column)]).ffill()
        running = (schema.running.holds(speed) | speed.isna()).to_numpy()
    stood = ~running[:-1] & (schema.clock == "wall" or ~running[1:])
    idle = np.r_[0.0, np.cumsum(np.diff(record.times) * stood)]
    ages = np.maximum(record.times - record.origin - idle, 0.0) / schema.ticks_per_unit
    unobserved = max(record.end - record.times[-1], 0.0) * running[-1]
    return running, ages, float(ages[-1] + unobserved / schema.ticks_per_unit)


def _blank_sentinels(column: np.ndarray) -> None:
    """Blank out error codes such as -9999, unless they lie within the column's other values."""
    suspect = np.isin(column, SENTINELS)
    others = column[~suspect & ~np.isnan(column)]
    if suspect.any() and len(others):
        column[suspect & ((column < others.min()) | (column > others.max()))] = np.nan
