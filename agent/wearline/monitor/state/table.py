"""The fleet's state: fixed-size rows in arrays, a slot for each asset.

An asset keeps its newest readings in a window, in time order, and two cursors with a model state
each. The settled one has seen the readings that left the window. The head has also seen all
but the newest in it. A reading out of order is put in its place, and the head is made again
from the settled one. Anything older is a change to the asset's record.
The newest reading is only ever applied to a copy, on a scratch row.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from wearline.detectors.bearing import Bearings, fresh_bearings
from wearline.detectors.plain_rules import PlainRules, Rules, fresh_plain_rules
from wearline.domain.schema import Schema
from wearline.features.cursor import Cursor, Cursors, fresh_cursors
from wearline.features.preparation import Preparation
from wearline.formats.fields import Fields, Float32, Int8, Int32, named_dtype
from wearline.models.base import Group
from wearline.models.distribution import LEVELS
from wearline.numerics.jit import kernel

# The rows of cursors and model states: scratch rows, spare ones, a fresh one, then two for each slot.
SCRATCH_ROWS = (
    512  # forecasts in one call: enough to hide Python's cost, few enough for the CPU's cache
)
LOOK_ROWS = 192  # spare rows, on which `deadlines` has a step taken a second time
FRESH_ROW = SCRATCH_ROWS + LOOK_ROWS
_FIRST_ROW = FRESH_ROW + 1


def scratch_rows(schema: Schema) -> int:
    """How many of the scratch rows a fleet uses. Fewer do for many sensors, as each is more work."""
    return min(max(2**13 // max(len(schema.sensors), 1), 32), SCRATCH_ROWS)


class AssetState(Fields):
    """The part of an asset's state that is neither in a cursor nor in a model."""

    life: int = 0  # from 1; 0 in a free slot, and until a returning asset's record has been read
    accepted: int = 0  # readings of this life
    recorded: int = 0  # rows in its record
    last_seen: float = 0.0  # Unix seconds when the newest reading arrived
    silence: float = 0.0  # seconds since then, by a monotonic clock
    untimed: float = math.nan  # `last_seen`, if nothing tells when that reading was taken
    began: float = math.nan  # Unix seconds of the event that began this life
    after_failure: bool = False  # whether that event was a failure, with no repair reported since

    time_shift: float = 0.0  # added to a reading's time, since its clock restarted
    life_start: float = -math.inf  # times up to this belong to earlier lives
    redated: int = 0  # readings of this life that a wall clock's shift gave another time
    needs_review: bool = False  # whether all its readings must wait for a revision
    review_from: float = math.inf  # readings after this time must too, as an event waits there
    due: float = math.inf  # Unix seconds at which that event applies, even with no reading
    resending: bool = False  # whether the last reading was a duplicate

    # On a usage clock: how fast the count rises (see usage.py). All of it outlasts a life.
    usage_arrival: float = math.nan  # when the newest live reading came
    usage_count: float = math.nan
    usage_sum: Float32 = 0.0  # the weighted sum of the closed periods' rates
    usage_days: Float32 = 0.0  # the days that those periods cover
    periods: Int8 = 0  # how many have opened, counted until the first that is used
    period_end: float = -math.inf
    period_usage: float = 0.0
    period_days: float = 0.0

    window_start: int = 0  # the window is a ring; this is where its oldest reading is
    window_count: int = 0

    amended: bool = False  # whether the open step has changed since the rules judged it
    has_forecast: bool = False  # whether its row of `quantiles` is up to date
    is_far: bool = False  # whether its last forecast was far from every rule (see waiting.py)
    stale: bool = False
    built_in_alerts: int = 0  # a bit for each that is firing
    gathers: bool = False  # whether the last closed step had more than one reading
    next_logged_estimate: float = 0.0  # the age from which an estimate next goes into the record


# When an asset is run again, the other fields go back to their defaults and are worked out anew.
_OUTLASTS_A_RERUN = (
    *("last_seen", "silence", "untimed", "stale", "redated"),
    *(name for name in AssetState.names if name.startswith(("usage_", "period"))),
)


class RuleState(Fields):
    firing: bool = False
    met: bool = False  # whether the open step meets the rule
    clear: bool = False  # whether the open step is far enough from it to resolve
    run: Int32 = 0  # the latch's count, over the closed steps
    starts: Int32 = -1  # a plain rule's count of them when it was last judged; −1 if not known


class Arrays(NamedTuple):
    assets: np.ndarray  # [slots] of AssetState
    keys: np.ndarray  # [slots] uint64, the seeds of their random numbers
    times: np.ndarray  # [slots, window]
    values: np.ndarray  # [slots, window, columns] float32
    rules: np.ndarray  # [slots, rules] of RuleState
    quantiles: np.ndarray  # [slots, LEVELS] float32, the newest forecast
    # These are by row, and not by slot.
    cursors: Cursors
    bearings: Bearings
    plain_rules: PlainRules


@kernel(inline=True, allocates=False)
def settled_row(slot: int) -> int:
    return _FIRST_ROW + 2 * slot


@kernel(inline=True, allocates=False)
def head_row(slot: int) -> int:
    return _FIRST_ROW + 2 * slot + 1


@kernel(allocates=False, inner=True)
def copy_row(table: Arrays, source: int, target: int) -> None:
    """Copy a row of everything but the models' states, which are copied as they take a step."""
    table.cursors.cursor[target] = table.cursors.cursor[source]
    _copy(table.cursors.sensors, source, target)
    _copy(table.cursors.conditions, source, target)
    _copy(table.bearings.findings, source, target)
    _copy(table.plain_rules.last, source, target)
    _copy(table.plain_rules.checks, source, target)
    _copy(table.plain_rules.paces, source, target)


@kernel(allocates=False, inner=True)
def _copy(part: np.ndarray, source: int, target: int) -> None:
    for k in range(part.shape[1]):
        part[target, k] = part[source, k]


def rows_of(slot: int) -> slice:
    """The slot's settled row and its head row."""
    return slice(_FIRST_ROW + 2 * slot, _FIRST_ROW + 2 * slot + 2)


class Table:
    def __init__(
        self, schema: Schema, prep: Preparation, model: Group, window: int, rules: int, plain: Rules
    ) -> None:
        self.window = window
        self.slots: dict[str, int] = {}
        self.names: list[str] = []  # by slot
        self._free: list[int] = []
        self._least_growth = (scratch := scratch_rows(schema)) // 8
        # Rows of zeros take no memory until they are written.
        self.states = tuple(np.zeros((_FIRST_ROW, len(one)), one.dtype) for one in model.fresh())
        for part, fresh in zip(self.states, model.fresh(), strict=True):
            part[:scratch] = part[FRESH_ROW] = fresh
        self._model_parts = {
            name: named_dtype(part[0], fields)
            for (name, fields), part in zip(model.layout().items(), self.states, strict=True)
        }
        self.arrays = Arrays(
            assets=AssetState.rows(0),
            keys=np.zeros(0, np.uint64),
            times=np.zeros((0, window)),
            values=np.zeros((0, window, len(prep.center)), np.float32),
            rules=RuleState.rows(0, rules),
            quantiles=np.zeros((0, len(LEVELS)), np.float32),
            cursors=fresh_cursors(prep, _FIRST_ROW),
            bearings=fresh_bearings(schema, _FIRST_ROW),
            plain_rules=fresh_plain_rules(schema, prep.center, plain, _FIRST_ROW),
        )
        *self._by_slot, cursors, (_, findings), (_, last, checks, _, paces) = self.arrays
        self._by_row = (*cursors, findings, last, checks, paces, *self.states)

    # These give views, which are valid only until an asset is added.

    def asset(self, slot: int) -> AssetState:
        return self.arrays.assets[slot]

    def settled(self, slot: int) -> Cursor:
        return self.arrays.cursors.cursor[rows_of(slot).start]

    def settled_model(self, slot: int) -> dict[str, np.ndarray]:
        """The model's state, under the names of its layout."""
        row, parts = rows_of(slot).start, zip(self._model_parts.items(), self.states, strict=True)
        return {name: np.frombuffer(part[row], dtype) for (name, dtype), part in parts}

    def add(self, asset: str, key: int) -> int:
        if self._free:
            slot = self._free.pop()
            self.names[slot] = asset
            self._reset_rows(rows_of(slot))
        else:
            slot = len(self.names)
            self.names.append(asset)
            if slot == len(self.arrays.keys):
                # The steps are small, as memory is scarce.
                self._grow(slot + max(slot // 128, self._least_growth))
        self.slots[asset] = slot
        self.arrays.keys[slot] = key
        self._reset(slot)
        return slot

    def remove(self, asset: str) -> None:
        slot = self.slots.pop(asset)
        self.arrays.assets[slot] = AssetState.default
        self._free.append(slot)

    def forget_state(self, slot: int) -> None:
        before = self.arrays.assets[slot].copy()
        self._reset(slot)
        self._reset_rows(rows_of(slot))
        for name in _OUTLASTS_A_RERUN:
            self.arrays.assets[name][slot] = before[name]

    def mark_untimed(self, assets: Iterable[str], arrival: float) -> None:
        """The readings that came at `arrival` had waited, and had no time of their own."""
        slots = [self.slots[asset] for asset in assets if asset in self.slots]
        self.arrays.assets["untimed"][slots] = arrival

    def last_heard(self) -> float:
        """When the last reading came that is not marked so, in Unix seconds; 0 if none has."""
        assets = self.arrays.assets
        return float(assets["last_seen"][assets["last_seen"] != assets["untimed"]].max(initial=0))

    def set_origin(self, slot: int, time: float) -> None:
        self.arrays.cursors.cursor["origin"][rows_of(slot)] = time

    def window_of(self, slot: int) -> tuple[np.ndarray, np.ndarray]:
        """Copies of the window's times and centred values, oldest first."""
        asset = self.arrays.assets[slot]
        places = (asset["window_start"] + np.arange(asset["window_count"])) % self.window
        return self.arrays.times[slot, places], self.arrays.values[slot, places]

    def _reset(self, slot: int) -> None:
        self.arrays.assets[slot], self.arrays.rules[slot] = AssetState.default, RuleState.default

    def _reset_rows(self, rows: slice) -> None:
        for part in self._by_row:
            part[rows] = part[FRESH_ROW]

    def _grow(self, slots: int) -> None:
        before = len(self.arrays.assets)
        for parts, size in ((self._by_slot, slots), (self._by_row, _FIRST_ROW + 2 * slots)):
            for part in parts:
                # In place, so that growing never holds the fleet twice.
                part.resize((size, *part.shape[1:]), refcheck=False)
        self.arrays.assets[before:] = AssetState.default
        # numpy takes as long to copy one structured row as many, so new rows are filled together.
        self._reset_rows(slice(rows_of(before).start, None))
