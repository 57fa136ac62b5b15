"""The healthy steps of a history, the machines that they belong to, and the time that they cover."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from wearline.detectors.anomaly.founding import Stretch, found_memory
from wearline.detectors.anomaly.regression import regress
from wearline.detectors.anomaly.smoothing import inputs_of
from wearline.domain.schema import SECONDS_PER_DAY
from wearline.features.guards import EARLY
from wearline.features.preparation import load_preparation
from wearline.features.units import in_own_units
from wearline.formats.bundle import Bundle
from wearline_trainer.fit.anomaly.leaving_out import LeftOut
from wearline_trainer.history.records import Record
from wearline_trainer.lives import Fleet
from wearline_trainer.preparing.rows import running_ages

_SETTLE, _LEAST_SETTLE = 24, 5  # The mean of 24 steps has a fifth of one step's noise.
# A shutdown of up to this many days hides no season. A longer one counts as a week, as in the agent.
_LONGEST_STOP, _LONG_STOP_COUNTS = 60, 7


class Healthy(NamedTuple):
    """One life's healthy steps."""

    record: Record
    left_out: LeftOut
    rows: np.ndarray  # [steps, 2] each step's first reading in the record, and one past its last
    steps: Stretch

    def part(self, which: np.ndarray) -> Self:
        steps = Stretch(*(column[which] for column in self.steps))
        return self._replace(rows=self.rows[which], steps=steps)


def healthy_lives(
    fleet: Fleet,
    records: Sequence[Record],
    left_out: Sequence[LeftOut],
    blank: Bundle,
) -> list[Healthy]:
    """The values are in their own units. A life with no healthy step is left out."""
    found, prep = [], load_preparation(blank)
    centers = prep.center[len(prep.logs) :][: len(prep.condition_scales)]
    for life, record, out in zip(fleet.lives, records, left_out, strict=True):
        known = ~np.isnan(life.values).all(axis=1) & ~np.isnan(life.duty).any(axis=1)
        if not known.any():
            continue
        index, duty = life.index[known], life.duty[known]
        running, ages, _ = running_ages(fleet.schema, record)
        places = np.floor(ages / fleet.step + EARLY)
        stops = np.maximum(places.searchsorted(index, "right"), 1)
        rows = np.c_[np.minimum(places.searchsorted(index), stops - 1), stops]
        kept = np.diff(np.r_[0, np.cumsum(out.any & running)][rows])[:, 0] == 0
        # The running means of the conditions go on through the steps that are not learned.
        inputs, values = inputs_of(duty + centers), in_own_units(prep, life.values[known], duty)
        steps = Stretch(
            record.times[stops - 1] / prep.step_ticks, inputs, values, np.diff(rows)[:, 0]
        )
        if kept.any():
            found.append(Healthy(record, out, rows, steps).part(kept))
    return found


def machines(lives: Sequence[Healthy], by_life: bool) -> list[Stretch]:
    """The steps that share a level: those of each asset, or of each life."""
    if by_life:
        return [life.steps for life in lives]
    return [
        Stretch(*map(np.concatenate, zip(*(life.steps for life in own), strict=True)))
        for own in _by_asset(lives)
    ]


def _by_asset(lives: Sequence[Healthy]) -> list[list[Healthy]]:
    found: dict[str, list[Healthy]] = {}
    for life in lives:
        found.setdefault(life.record.asset, []).append(life)
    return list(found.values())


def own_levels(lives: Sequence[Healthy], day: float) -> tuple[int, bool]:
    """The steps in which a machine shows its own level, and whether each life has one too.

    The steps are 0 if nothing differs by more than a sensor strays within one life.
    """
    if len(lives) < 2:
        return 0, False
    sizes = np.array([len(life.rows) for life in lives])
    memory = found_memory(machines(lives, by_life=True), 1.0, day)
    deviations = regress(memory.inputs, memory.values).residuals - memory.wobble
    parts = np.split(np.nan_to_num(deviations), np.cumsum(sizes)[:-1])
    means = np.array([part.mean(axis=0) for part in parts])
    within = np.average([part.var(axis=0) for part in parts], axis=0, weights=sizes)
    _, asset = np.unique([life.record.asset for life in lives], return_inverse=True)
    assets = range(asset.max() + 1)
    homes = np.array([np.average(means[asset == k], 0, sizes[asset == k]) for k in assets])
    renewals = len(lives) - len(homes)
    scatter = np.average((means - homes[asset]) ** 2, 0, sizes) * len(lives) / max(renewals, 1)
    by_life = bool(renewals and (scatter > within).any())
    differ = by_life or (len(homes) > 1 and (homes.var(axis=0, ddof=1) > within).any())
    settle = min(_SETTLE, int(np.median(sizes if by_life else np.bincount(asset, sizes))) // 2)
    return settle * bool(differ and settle >= _LEAST_SETTLE), by_life


def steps_covered(lives: Sequence[Healthy], blank: Bundle) -> float:
    """The steps of the calendar that the healthy history spans, with its stops and its faults."""
    step = blank.step * blank.schema.ticks_per_unit
    if blank.schema.clock != "wall":
        # Counts do not say which machines ran at the same time, so only the longest is sure.
        spans = (sum(np.ptp(life.steps.times) + 1 for life in own) for own in _by_asset(lives))
        return float(max(spans))
    seen = []
    for own in _by_asset(lives):
        times = np.concatenate([life.record.times[~life.left_out.excluded] for life in own])
        first, last = own[0].record.times[own[0].rows[0, 0]], own[-1].steps.times[-1] * step
        seen.append(times[(times >= first) & (times <= last + EARLY * step)])
    gaps = np.diff(np.unique(np.concatenate(seen)))
    gaps[gaps > _LONGEST_STOP * SECONDS_PER_DAY] = _LONG_STOP_COUNTS * SECONDS_PER_DAY
    return float(gaps.sum() / step + 1)
