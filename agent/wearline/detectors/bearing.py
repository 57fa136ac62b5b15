"""Bearing faults on which several bursts agree. `ingest/waveforms` names those of each burst."""

import math
from typing import NamedTuple

import numpy as np

from wearline.domain.schema import Schema
from wearline.features.latch import latch
from wearline.formats.fields import Fields, Float32
from wearline.numerics.jit import kernel

# Three bursts in a row that name a fault make it agreed, and so do four of five. About eight
# bursts that do not name it end the agreement.
_NEWEST_BURST, _AGREED, _DISAGREED = 0.25, 0.55, 0.1


class Finding(Fields):
    """One fault in one waveform."""

    value: Float32 = math.nan  # its strength in the newest burst; 0 if that did not name it
    share: Float32 = 0.0  # the weighted share of recent bursts that named it
    strength: Float32 = 0.0  # in the last burst that named it
    agreed: bool = False


class Bearings(NamedTuple):
    columns: np.ndarray  # [findings] the place of each in a reading
    findings: np.ndarray  # [rows, findings] of Finding


def fresh_bearings(schema: Schema, rows: int) -> Bearings:
    columns = np.array([schema.columns.index(name) for name in schema.findings], np.int64)
    return Bearings(columns, Finding.rows(rows, len(columns)))


def strengths(findings: np.ndarray) -> np.ndarray:
    """Each fault's strength, or 0 unless the newest burst names it or recent ones agree on it."""
    return np.where(findings["agreed"] | (findings["value"] > 0), findings["strength"], 0.0)


@kernel(allocates=False, inner=True)
def note_bursts(bearings: Bearings, row: int, reading: np.ndarray) -> None:
    for k, column in enumerate(bearings.columns):
        if not np.isnan(reading[column]):
            finding, is_named = bearings.findings[row, k], reading[column] > 0
            finding.value = reading[column]
            finding.strength = finding.value if is_named else finding.strength
            finding.share += _NEWEST_BURST * (is_named - finding.share)
            agrees, disagrees = finding.share >= _AGREED, finding.share < _DISAGREED
            finding.agreed = latch(finding.agreed, 0, agrees, disagrees, 1, 1)[0]
