"""The check that every forecaster gets: whether its own forecasts keep failing.

Now and then in a life, a *look* takes the forecast, and the ends of its range become the earliest and
the latest age of failure. A *miss* is a later median outside those, or a part that outlives the
latest. A sound model misses so in one life of ten on either side, so one miss means nothing. If the
range that is given after the miss fails on the same side too, the model is failing. No first miss is
needed for a median that is longer than the level of wear allows, or that leaps or drops out of a
range, since a sound model only drifts out of it.

The model is trusted again once it has gone without a miss for as long as the misses went on, and has
borne out half of a forecast that it lengthened, unless it still gives a well worn part a long life.

Looks are set by the age alone, so the state is the same however the readings were batched.
"""

import math
from collections.abc import Iterator

import numpy as np

from wearline.formats.bundle import Bundle
from wearline.models.base import Filter, Layout, States, Steps, branch
from wearline.models.distribution import P05, P50, P95
from wearline.models.signals import Diagnosis
from wearline.monitor.by_wear import by_wear
from wearline.monitor.state.table import LOOK_ROWS, SCRATCH_ROWS
from wearline.numerics.jit import kernel

FAILING = "/failing"  # the key of a diagnosis that holds `Deadlines.wrong_for`
_SPACING = 0.025  # Looks are this share of the age plus a typical life apart.
_UNKNOWN_LIFE = 400.0  # steps; it stands for the typical life under a bare limit
_MISSES = 2
_LEAP = 1.5  # times the most life that an earlier range allowed
# A drop is quick if the age of failure comes forward by this many times a range's lower half, on top
# of a drift of this share of the time since that range was given.
_DROP, _DRIFT = 1.15, 0.3
_LEAST_DOUBT = 0.15  # of a typical life
# A model takes a part of unknown age for new. The range that is published then reaches lower.
_UNDATED_LOW = 0.5

# The three bounds are in the forecaster's own age, and the rest in the counted one. Misses are counted
# up for a part that lasts longer than was forecast, and down for one that wears faster.
_BOUNDS = "earliest", "latest", "drops"
_FIELDS = *_BOUNDS, "misses", "first_miss", "until", "first_median", "spread", "median"
_EARLIEST, _LATEST, _DROPS, _MISSED, _FIRST_MISS, _UNTIL, _FIRST_MEDIAN, _SPREAD, _MEDIAN = range(9)
_WRONG_FOR = len(_FIELDS)


class Deadlines:
    signals = ()

    def __init__(self, bundle: Bundle, forecaster: Filter) -> None:
        self._forecaster, self._horizon = forecaster, float(bundle.horizon)
        self._life = bundle.typical_life if bundle.median_life else _UNKNOWN_LIFE
        self._has_limit, self._doubts_age = bool(bundle.schema.limits), bundle.doubts_age
        self._by_wear = by_wear(bundle)

    def fresh(self) -> tuple[np.ndarray, ...]:
        return (np.array([0.0, np.inf] + [0.0] * (_WRONG_FOR - 1), np.float32),)

    def layout(self) -> Layout:
        return {"track": {name: place for place, name in enumerate([*_FIELDS, "wrong_for"])}}

    def update(self, states: States, checked: States, steps: Steps, counted: np.ndarray) -> None:
        """The forecaster takes the steps on its states, `checked`. `counted` are their plain ages."""
        looks = _looks(steps.index, steps.elapsed, steps.lasts, self._life)
        ends = np.full((len(looks), 5), np.inf)
        if not len(looks):
            self._forecaster.update(checked, steps)
        for first, batch in _with_looks(steps, looks):
            self._forecaster.update(checked, batch)
            rows = SCRATCH_ROWS + np.arange(min(len(looks) - first, LOOK_ROWS))
            ends[first : first + len(rows), :3] = self._forecaster.forecast(checked, rows)[
                :, [P05, P50, P95]
            ]
        if len(looks):
            is_undated = (self._doubts_age & ~steps.dated[looks]) | (steps.inferred[looks] > 0)
            ends[is_undated, 0] *= _UNDATED_LOW
            ends[:, 3:] = self._by_wear.bounds(steps.wear[looks]) if self._by_wear else np.inf
        rules = self._life, self._horizon, self._has_limit
        _follow(states[0], steps.source, steps.target, steps.age, counted, looks, ends, *rules)

    def wrong_for(self, states: States, rows: np.ndarray) -> np.ndarray:
        """0 for a model that is trusted, and negative for a part that wears faster than it says.

        Otherwise it is how long the part would last if the forecasts went on falling as slowly as
        they have, but at most the steps since the misses began.
        """
        return states[0][rows, _WRONG_FOR]

    def diagnose(self, states: States, rows: np.ndarray) -> Diagnosis:
        return {FAILING: self.wrong_for(states, rows)}


def _with_looks(steps: Steps, looks: np.ndarray) -> Iterator[tuple[int, Steps]]:
    """Batches in which a look's step is first taken on a spare row, as its own is soon overwritten."""
    start = 0
    for first in range(0, len(looks), LOOK_ROWS):
        own, rest = looks[first : first + LOOK_ROWS], looks[first + LOOK_ROWS :]
        stop = rest[0] if len(rest) else len(steps.age)
        order = np.sort(np.concatenate([np.arange(start, stop), own]))
        batch = Steps(*(part.take(order, 0) if len(part) else part for part in steps))
        spare = np.arange(len(own))
        batch.target[own - start + spare] = SCRATCH_ROWS + spare
        yield first, batch
        start = stop


@kernel()
def _looks(index: np.ndarray, elapsed: np.ndarray, lasts: np.ndarray, life: float) -> np.ndarray:
    """The places of the steps that are looked at. A step that is only tried out never is."""
    places, count = np.empty(len(index), np.int64), 0
    for i in range(len(index)):
        if lasts[i]:
            before, now = max(index[i] - elapsed[i], 0) + life, index[i] + life
            if math.floor(math.log(now) / _SPACING) > math.floor(math.log(before) / _SPACING):
                places[count] = i
                count += 1
    return places[:count]


@kernel(allocates=False)
def _follow(
    tracks: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    ages: np.ndarray,
    counted: np.ndarray,
    looks: np.ndarray,
    ends: np.ndarray,
    life: float,
    horizon: float,
    has_limit: bool,
) -> None:
    """`ends` [looks, 5]: the range's start, the median, its end, and `ByWear.bounds`."""
    look = 0
    for i in range(len(source)):
        track, age = branch(tracks, source[i], target[i]), ages[i]
        if age > track[_LATEST]:
            _miss(track, 1.0, counted[i], life)
        margin = max(_SPACING / 2 * (age + life), 1.0)
        if look < len(looks) and looks[look] == i:
            _look(track, ends[look], age, counted[i], margin, life, horizon, has_limit)
            look += 1
        track[_WRONG_FOR] = _wrong_for(track, counted[i], margin)


@kernel(allocates=False, inner=True)
def _look(
    track: np.ndarray,
    ends: np.ndarray,
    age: float,
    counted: float,
    margin: float,
    life: float,
    horizon: float,
    has_limit: bool,
) -> None:
    low, median, high, most, long = ends[0], ends[1], ends[2], ends[3], ends[4]
    # Once wear has set in, the vague forecasts before it no longer count.
    if track[_MISSED] > 0 and not track[_WRONG_FOR] and median < track[_FIRST_MEDIAN] / 4:
        track[_MISSED] = 0.0
    track[_MEDIAN], track[_SPREAD] = median, median - low
    if has_limit and median <= 0:  # A part that runs on past its limit failed as foreseen.
        track[_EARLIEST], track[_LATEST], track[_DROPS], track[_MISSED] = 0.0, math.inf, 0.0, 0.0
        return
    # Life that comes back at a stroke needs no second miss, as wear goes one way.
    is_leap = median > _LEAP * (track[_LATEST] - age) + _LEAST_DOUBT * life or median > most
    if is_leap and not has_limit:
        _miss(track, 1.0, counted, life)
        track[_FIRST_MISS] = min(track[_FIRST_MISS], counted - track[_SPREAD] - 1.0)
    drifted = (1 + _DRIFT) * age + median
    # The way to a limit may be flat until wear sets in, and then any forecast drops.
    is_drop = not (is_leap or has_limit) and drifted + margin < track[_DROPS]
    if is_drop:
        _miss(track, -1.0, counted, life)
    if is_leap or is_drop or not track[_EARLIEST] <= age + median <= track[_LATEST]:
        is_late = is_leap or age + median > track[_LATEST]
        _miss(track, 1.0 if is_late else -1.0, counted, life)
    if track[_WRONG_FOR] > 0 and median > long:
        track[_UNTIL] = max(track[_UNTIL], counted + 2 * margin + 1)  # the next look
    track[_DROPS] = max(track[_DROPS], drifted - _DROP * (median - low))
    # After a miss, the next range is held to, and no narrower one takes its place.
    if track[_MISSED] >= 0 or track[_EARLIEST] == 0:
        track[_EARLIEST] = max(track[_EARLIEST], age + low - margin)
    if high < horizon and (track[_MISSED] <= 0 or track[_LATEST] == math.inf):
        track[_LATEST] = min(track[_LATEST], age + high + margin)


@kernel(allocates=False, inner=True)
def _miss(track: np.ndarray, side: float, age: float, life: float) -> None:
    if track[_MISSED] * side <= 0:
        # A model that is failing gains no trust by missing on the other side.
        track[_MISSED], track[_FIRST_MISS] = side * (track[_WRONG_FOR] != 0), age
        track[_FIRST_MEDIAN] = track[_MEDIAN]
    track[_MISSED] += side
    patience = max(age - track[_FIRST_MISS], _LEAST_DOUBT * life, side * track[_MEDIAN] / 2)
    track[_EARLIEST], track[_LATEST], track[_DROPS] = 0.0, math.inf, 0.0
    track[_UNTIL] = age + patience


@kernel(allocates=False, inner=True)
def _wrong_for(track: np.ndarray, age: float, margin: float) -> float:
    lasted = max(age - track[_FIRST_MISS], 1.0)
    if abs(track[_MISSED]) < _MISSES or age > track[_UNTIL]:
        return 0.0
    if track[_MISSED] < 0:
        return -lasted
    # A forecast that is vaguer than the misses have been long has not been sure of itself.
    if lasted <= track[_SPREAD] and track[_WRONG_FOR] == 0:
        return 0.0
    left, fallen = track[_MEDIAN] + margin, track[_FIRST_MEDIAN] - track[_MEDIAN]
    return lasted * left / max(fallen, left)
