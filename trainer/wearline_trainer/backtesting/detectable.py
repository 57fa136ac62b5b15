"""The smallest change of each sensor that raises an alert, found by adding it to the history.

The asset is run up to each trial once and saved. Each size then starts from that checkpoint, so
the baseline goes on growing through the change, as it would in the plant.
"""

import copy
import math
from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from wearline.detectors.anomaly.params import AnomalyParams
from wearline.formats.bundle import Bundle
from wearline.formats.packing import pack, unpack
from wearline.formats.saved import SavedAsset
from wearline.monitor.alerts.messages import Alert
from wearline.monitor.checkpoints import load_asset, save_asset
from wearline.monitor.monitor import Monitor
from wearline.monitor.settings import MonitorSettings
from wearline_trainer.backtesting.following import (
    Stream,
    feed,
    follow,
    is_of_wear,
    play,
    timed_monitor,
)
from wearline_trainer.backtesting.trials import Trial, Trials, choose_trials
from wearline_trainer.history.pasts import Past
from wearline_trainer.history.records import History
from wearline_trainer.history.units import unit_in_name
from wearline_trainer.scoring.catches import Episode, episodes
from wearline_trainer.work import Context

_CLOSE = 1.05  # The search ends when a size that is found is within this of one that is missed.
_FIRST_STRIDE, _LONGEST_STRIDE = 1.2, 4.0
_REACH = 1000.0  # Sizes go from a sensor's standard deviation over this, to it times this.
_PIECES = 4  # A change is sent in so many pieces, so that the rest is spared once the alert is up.
_LONG_SHARE = 0.2  # of the time that a change is given
_SOME_LIVES = 8  # of a training history, which are enough to choose the trials from


class Detectable(NamedTuple):
    """A size is None where none raised an alert, and 0 where the asset was in alarm anyway."""

    sensor: str
    step: float | None  # the median of the trials
    ramp: float | None
    worst_step: float | None
    worst_ramp: float | None
    direction: str | None  # high or low
    unit: str


class Findings(NamedTuple):
    sensors: list[Detectable]
    trials: int
    ramp_time: float  # in the bundle's unit
    step_time: float

    def as_json(self) -> dict[str, Any]:
        found = [one._asdict() for one in self.sensors]
        times = {"ramp_time": self.ramp_time or None, "step_time": self.step_time or None}
        return {"detectable": found, "trials": self.trials, **times}


def tested_columns(bundle: Bundle) -> list[str]:
    schema = bundle.schema
    others = {*schema.conditions, *schema.findings, schema.running and schema.running.column}
    return [name for name in schema.columns if name in schema.sensors or name not in others]


def trial_count(bundle: Bundle) -> int:
    """An odd number, so that the median is one of them. Many sensors get fewer, to bound the wait."""
    sensors = len(tested_columns(bundle))
    return 5 if sensors <= 16 else 3 if sensors <= 64 else 1


def streams_of(history: History) -> list[Stream]:
    """Each life by itself, as if it were an asset."""
    return [Stream.of(Past(one.asset, [one], [], one.part_events)) for one in history.records]


def of_training(bundle: Bundle, history: History, context: Context) -> Findings:
    streams = streams_of(history.under(bundle.schema))
    streams = sorted(streams, key=lambda one: -len(one.times))[:_SOME_LIVES]
    settings = MonitorSettings(bundle, rules=())
    followed = follow(settings, streams, context.quiet(), "")
    trials = choose_trials(bundle, followed, trial_count(bundle))
    return smallest_changes(settings, streams, trials, tested_columns(bundle), context)


def smallest_changes(
    settings: MonitorSettings,
    streams: Sequence[Stream],
    trials: Trials,
    sensors: Sequence[str],
    context: Context,
) -> Findings:
    bundle, monitor = settings.bundle, timed_monitor(settings)
    onsets = [_Onset(monitor, streams[one.asset], one) for one in trials.each if sensors]
    found = []
    with (context if onsets else context.quiet()).progress(
        "Adding faults", len(sensors)
    ) as advance:
        for sensor in sensors:
            found.append(_of_sensor(bundle, onsets, sensor))
            advance()
    lengths = np.array([trials.ramp_length, trials.step_length]) / bundle.schema.ticks_per_unit
    return Findings(found, len(onsets), *lengths.tolist())


class _Onset:
    """An asset as the agent had it just before a trial, to go back to for each size."""

    def __init__(self, monitor: Monitor, stream: Stream, trial: Trial) -> None:
        self._monitor, self._stream, self._trial = monitor, stream, trial
        state, asset = monitor.state, stream.asset
        monitor.forget(asset)
        ((_, alerts),) = play(monitor, stream, [trial.start], [])
        is_in_alarm = any(one.resolved == math.inf for one in _of_wear(monitor, alerts))
        facts, parts, _ = state.archive.read(asset)
        self._facts = facts or {}
        self._parts = parts + state.engine.buffer.parts(state.table.slots[asset])
        self._saved = pack(vars(save_asset(state, asset)))
        # Trials are chosen to be quiet, but need not be so at another sensitivity.
        self.alarms_anyway = {
            is_slow: is_in_alarm or self.raises(0, 0.0, is_slow) for is_slow in (False, True)
        }

    def values(self, column: int) -> np.ndarray:
        return self._stream.values[self._trial.start : self._trial.ramp_stop, column]

    def raises(self, column: int, size: float, is_slow: bool) -> bool:
        """Whether an alert stands at the end, or has stood for long.

        A brief one does not count, since the least change can tip a near miss over the limit.
        """
        monitor, stream, (_, start, step_stop, ramp_stop) = self._monitor, self._stream, self._trial
        monitor.forget(asset := stream.asset)
        monitor.state.archive.write(asset, copy.deepcopy(self._facts), list(self._parts), True)
        load_asset(monitor.state, asset, SavedAsset(**unpack(self._saved)), 0.0)
        rows = slice(start, ramp_stop if is_slow else step_stop)
        times, values = stream.times[rows], stream.values[rows].copy()
        values[:, column] += size * ((times - times[0]) / np.ptp(times) if is_slow else 1.0)
        alerts, moments = list[Alert](), stream.moments[rows]
        for piece in filter(len, np.array_split(np.arange(len(times)), _PIECES)):
            alerts += feed(monitor, asset, times[piece], values[piece])
            spans = [one[:2] for one in _of_wear(monitor, alerts)]
            now = moments[piece[-1]]
            if any(min(end, now) - start > _LONG_SHARE * np.ptp(moments) for start, end in spans):
                return True
        return any(end == math.inf for _, end in spans)


def _of_wear(monitor: Monitor, alerts: list[Alert]) -> list[Episode]:
    return [one for one in episodes(alerts, itemgetter("moment")) if is_of_wear(monitor, one.rule)]


def _of_sensor(bundle: Bundle, onsets: list[_Onset], sensor: str) -> Detectable:
    column = bundle.schema.columns.index(sensor)
    unit = dict(bundle.schema.units).get(sensor) or unit_in_name(sensor)
    known = np.concatenate([[], *(one.values(column) for one in onsets)])
    known = known[np.isfinite(known)]
    spread = float(known.std() or abs(known[0]) or 1.0) if len(known) else 0.0
    for side in _sides(bundle, column) if spread else ():
        steps = _sizes(onsets, column, side, spread, spread, is_slow=False)
        guess = step if 0 < (step := _median(steps)) < math.inf else spread
        ramps = _sizes(onsets, column, side, spread, guess, is_slow=True)
        if min(step, _median(ramps)) < math.inf:
            usual = _rounded_up(step), _rounded_up(_median(ramps))
            worst = _rounded_up(max(steps)), _rounded_up(max(ramps))
            return Detectable(sensor, *usual, *worst, "high" if side > 0 else "low", unit)
    return Detectable(sensor, None, None, None, None, None, unit)


def _sides(bundle: Bundle, column: int) -> list[int]:
    """The directions to try. A fall is tried if no rise is found, since a limit may lie below."""
    sides = AnomalyParams.from_stored(bundle.params).sides if bundle.kind.detects else None
    is_falling = sides is not None and column < len(sides) and sides[column] < 0
    return [-1, 1] if is_falling else [1, -1]


def _sizes(
    onsets: list[_Onset], column: int, side: int, spread: float, guess: float, is_slow: bool
) -> list[float]:
    """The smallest size in each trial. It stops early once most have found none."""
    sizes: list[float] = []
    for onset in onsets:
        if sizes.count(math.inf) > len(onsets) / 2:
            return sizes + [math.inf] * (len(onsets) - len(sizes))
        if onset.alarms_anyway[is_slow]:
            sizes.append(0.0)
            continue
        size = smallest(
            lambda size, at=onset: at.raises(column, side * size, is_slow),  # type: ignore[misc]
            guess,
            spread / _REACH,
            spread * _REACH,
        )
        sizes.append(size)
        guess = size if size < math.inf else guess
    return sizes


def smallest(raises: Callable[[float], bool], guess: float, least: float, most: float) -> float:
    """Stride from the guess until a miss and a find are known, then halve the gap. inf for no find."""
    missed, found, size, stride = 0.0, math.inf, guess, _FIRST_STRIDE
    while found > max(_CLOSE * missed, least) and missed < most:
        missed, found = (missed, size) if raises(size) else (size, found)
        if missed and found < math.inf:
            size = math.sqrt(missed * found)
        else:
            size = size * stride if missed else size / stride
            stride = min(stride**2, _LONGEST_STRIDE)
    return found


def _median(sizes: list[float]) -> float:
    return sorted(sizes)[len(sizes) // 2]


def _rounded_up(size: float) -> float | None:
    """To two digits, since a smaller size was not seen to raise the alert."""
    if size in (0.0, math.inf):
        return None if size else 0.0
    digit = 10.0 ** (math.floor(math.log10(size)) - 1)
    return float(f"{math.ceil(size / digit - 1e-9) * digit:.2g}")
