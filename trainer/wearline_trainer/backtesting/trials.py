"""Where in a history a fault can be added: stretches that raised no alert by themselves."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wearline.domain.schema import SECONDS_PER_DAY
from wearline.formats.bundle import Bundle
from wearline.text.durations import unit_seconds
from wearline_trainer.backtesting.following import Followed, Stream
from wearline_trainer.history.running_time import may_be_running

_RAMP_DAYS, _STEP_DAYS = 90, 3
_LEAST_STEPS = 24  # A sudden change gets so many steps of running to show, if they take longer.
_FEWEST_STEPS = 10  # In a shorter stretch an alert has no time to fire.
_RAMP_STEPS = 1000  # for a count that has no calendar
_MOST_ROWS = 50_000  # of one ramp, which is run many times for each sensor


class Trial(NamedTuple):
    """Rows of one asset. Both changes begin at `start`."""

    asset: int  # its place among the streams
    start: int
    step_stop: int
    ramp_stop: int


class Trials(NamedTuple):
    each: list[Trial]
    ramp_length: float  # on the readings' clock
    step_length: float = 0.0  # the usual time that a sudden change has to show


def choose_trials(
    bundle: Bundle, fleet: Sequence[Followed], count: int, since: Sequence[float] | None = None
) -> Trials:
    """So many, spread over the assets and their years. `since` is the earliest time for each asset."""
    quiet = [
        (number, *rows)
        for number, one in enumerate(fleet)
        for rows in _quiet_rows(one, since[number] if since else -np.inf)
    ]
    if not quiet:
        return Trials([], 0.0)
    schema, streams = bundle.schema, [one.stream for one in fleet]
    spacing = float(np.median([streams[number].spacing for number, *_ in quiet]))
    pace, seconds = max(bundle.step * schema.ticks_per_unit, spacing), unit_seconds(schema.unit)
    day = SECONDS_PER_DAY / seconds * schema.ticks_per_unit if seconds else 0.0
    longest = max(
        streams[k].moments[stop - 1] - streams[k].moments[start] for k, start, stop in quiet
    )
    length = max(_RAMP_DAYS * day, _LEAST_STEPS * pace) if day else _RAMP_STEPS * pace
    length = min(length, longest / 2, _MOST_ROWS * spacing)
    if not length >= _FEWEST_STEPS * pace:
        return Trials([], 0.0)
    found = [
        Trial(number, start, *stops)
        for number, first, stop in quiet
        for start in _starts(streams[number].moments, first, stop, length)
        if (stops := _stops(bundle, streams[number], start, length, pace, _STEP_DAYS * day))
    ]
    places = np.unique(((np.arange(count) + 0.5) / count * len(found)).astype(int))
    each = [found[place] for place in places] if found else []
    lengths = [np.ptp(streams[one.asset].moments[one.start : one.step_stop]) for one in each]
    return Trials(each, float(length), float(np.median(lengths or [0.0])))


def _quiet_rows(found: Followed, since: float) -> Iterator[tuple[int, int]]:
    """The runs of rows with a baseline, no alert, no event and no fault: the first, and the last + 1."""
    stream, moments = found.stream, found.stream.moments
    is_quiet = (np.arange(len(moments)) >= found.first_judged) & (moments > since)
    for one in found.of_wear:
        # An alert is dated by its step, and may be sent one reading later.
        first, last = moments.searchsorted([one.fired, one.resolved])
        is_quiet[first : last + 2] = False
    faults = moments.searchsorted([one.time for one in stream.past.part_events])
    for row in (*(one.row for one in stream.events), *faults):
        is_quiet[max(row - 1, 0) : row + 1] = False
    edges = np.flatnonzero(np.diff(is_quiet, prepend=False, append=False)).tolist()
    return zip(edges[::2], edges[1::2], strict=True)


def _starts(moments: np.ndarray, first: int, stop: int, length: float) -> list[int]:
    """Rows from which a whole ramp fits in. The first is skipped, as a fault needs a before."""
    rows = moments.searchsorted(
        np.arange(moments[first] + length / 4, moments[stop - 1], length / 2)
    )
    return np.unique(rows[moments[rows] + length <= moments[stop - 1]]).tolist()


def _stops(
    bundle: Bundle, stream: Stream, start: int, length: float, pace: float, least_time: float
) -> tuple[int, int] | None:
    """Where the step and the ramp end, or None if the machine hardly runs in that time."""
    schema, moments = bundle.schema, stream.moments
    stop = int(moments.searchsorted(moments[start] + length, "right"))
    runs = may_be_running(schema, stream.values[start:stop])
    steps = np.cumsum(runs) * stream.spacing / pace
    if steps[-1] < _FEWEST_STEPS:
        return None
    by_steps = start + int(steps.searchsorted(_LEAST_STEPS)) + 1
    return min(max(by_steps, int(moments.searchsorted(moments[start] + least_time))), stop), stop
