"""The way of a step through the detector: it is judged, and then perhaps sampled for the memory."""

import numpy as np

from wearline.detectors.anomaly.baseline import (
    MOST_LEVERAGE,
    Baseline,
    doubt_of,
    expected_of,
    fill_terms,
    leverage_of,
    unpack,
)
from wearline.detectors.anomaly.memory import LAGS, MOST_ROWS, rank_of
from wearline.detectors.anomaly.scoring import CLEAR, Moment, Settings, take_value, weigh
from wearline.detectors.anomaly.smoothing import LEAST_GAIN, fill_inputs
from wearline.detectors.anomaly.track import FIRST_INPUT, RANK, TIME, WAITING_ROWS, State, Track
from wearline.features.latch import latch
from wearline.models.base import Steps, branch
from wearline.numerics.jit import kernel

LEAST_STEPS = 20  # the fewest steps that make a baseline
_LOST_STEPS = 12.0  # So many raise an alert, and so many familiar ones end it.
STRANGE_STEPS = 3  # unfamiliar steps in a row that end the score; fewer may be a change of speed
_HOLE_GAPS = 3.0  # A hole in the readings is longer than this many of their usual gaps.
_ODD_STEPS = 2  # as for the alarm
WEEKS = 52.0  # in a year


@kernel()
def advance(
    state: State,
    baselines: np.ndarray,
    settings: Settings,
    steps: Steps,
    start: int,
    scores: np.ndarray,
) -> int:
    """Take the steps from `start` on, and fill `scores` [steps, components].

    It stops at a step after which its target must hand over its samples or be fitted, and returns
    that step's place; or else the number of steps.
    """
    sensors, conditions = steps.values.shape[1], steps.duty.shape[1]
    inputs, wobble = np.empty((1 + LAGS) * conditions), np.empty(sensors)
    for i in range(start, len(steps.source)):
        source, row = steps.source[i], steps.target[i]
        track = branch(state.tracks, source, row)[0]
        progress = branch(state.progress, source, row)[0]
        branch(state.watches, source, row)
        branch(state.levels, source, row)
        lags = branch(state.lags, source, row)
        if steps.lasts[i]:
            branch(state.samples, source, row)
        if _is_blank(steps, i):
            continue
        passed, ran, weight = _note_step(track, steps, i)
        fill_inputs(lags, steps.duty[i], inputs)
        now = Moment(steps.time[i], weight, steps.time[i] > progress.known)
        is_judged = False
        progress.is_ready = progress.has_baseline and progress.gathered >= settings.learn
        if progress.has_baseline and now.time > progress.since:
            base = unpack(baselines[progress.lesson], sensors, conditions)
            is_judged = _judge(state, row, base, settings, steps, i, now, inputs, wobble)
            if is_judged and progress.is_ready:
                _score(state, row, settings, now, scores[i])
        if not now.is_new:
            continue
        grows = _grow_older(state, row, settings, now.time, passed, ran)
        is_wanted = (grows or progress.accepting) and not steps.overdue[i].any()
        if not steps.lasts[i]:
            # A step that is still open only shows as progress.
            progress.unfitted += bool(is_wanted)
            continue
        if is_wanted:
            _sample(state, row, now.time, inputs, steps.values[i], wobble, is_judged)
        if progress.waiting == WAITING_ROWS or is_due(state, row, settings):
            return i
    return len(steps.source)


@kernel(allocates=False)
def is_due(state: State, row: int, settings: Settings) -> bool:
    """Whether a fit is due. Each is at a step that the readings alone decide."""
    progress = state.progress[row, 0]
    if not progress.has_baseline:
        # The first step stands for as long as the others do.
        gap = state.tracks[row, 0].usual_gap
        is_long = (
            progress.gathered + (gap - 1 if gap > 1 else 0) >= settings.learn
            or progress.unfitted >= MOST_ROWS
        )
        return is_long and progress.unfitted >= LEAST_STEPS
    return progress.unfitted > 0 and progress.known >= progress.due and not progress.accepting


@kernel(allocates=False, inner=True)
def _is_blank(steps: Steps, i: int) -> bool:
    present = 0
    for value in steps.values[i]:
        present += not np.isnan(value)
    return present == 0 or (steps.duty.shape[1] > 0 and np.isnan(steps.duty[i, 0]))


@kernel(allocates=False, inner=True)
def _note_step(track: Track, steps: Steps, i: int) -> tuple[float, float, float]:
    """Returns the steps of the calendar and of running since the last one, and this one's weight."""
    index, is_first = float(steps.index[i]), np.isnan(track.time)
    passed, ran = (1.0, 1.0) if is_first else (steps.time[i] - track.time, index - track.index)
    if not is_first:
        usual = ran if np.isnan(track.usual_gap) else track.usual_gap
        track.usual_gap = usual + 0.1 * (min(ran, _HOLE_GAPS * usual + 1) - usual)
    readings, track.time, track.index = max(steps.readings[i], 1.0), steps.time[i], index
    weight = min(readings / max(track.readings, 1.0), 1.0)
    track.readings = max(readings, track.readings + 0.3 * (readings - track.readings))
    return max(passed, 0.0), max(ran, 1.0), weight


@kernel()
def _judge(
    state: State,
    row: int,
    base: Baseline,
    settings: Settings,
    steps: Steps,
    i: int,
    now: Moment,
    inputs: np.ndarray,
    wobble: np.ndarray,
) -> bool:
    """Fills `wobble`, with NaN for a value that must not be learned. False if nothing was judged."""
    track, watches, levels = state.tracks[row, 0], state.watches[row], state.levels[row]
    terms = np.empty(len(base.effects))
    fill_terms(base, inputs, terms)
    leverage = leverage_of(base, terms)
    is_familiar = leverage <= MOST_LEVERAGE
    track.lost, track.lost_run = latch(
        track.lost, int(track.lost_run), not is_familiar, is_familiar, _LOST_STEPS, _LOST_STEPS
    )
    if not is_familiar:
        track.strange = min(track.strange + 1, STRANGE_STEPS)
        return False
    track.strange, track.judged = 0, True
    for s in range(len(watches)):
        watch, value, wobble[s] = watches[s], steps.values[i, s], np.nan
        expected, cut = expected_of(base, terms, s)
        doubt = cut + doubt_of(base, inputs, leverage, s)
        for k in range(len(base.sway)):
            doubt += base.sway[k, s] * steps.overdue[i, k]
        # It fades as slowly as the error that it has let into the deviation.
        watch.doubt = min(max(doubt, (1 - LEAST_GAIN) * watch.doubt), 1e30)
        watch.unseen, watch.missing = min(watch.unseen + 1, 2**30), steps.missing[i, s]
        if not base.room[s] > 0:
            watch.expected = np.nan
        elif not np.isnan(value):
            watch.expected = expected + levels[s].level
            if take_value(base, settings, now, s, watch, levels[s], value):
                watch.unseen = 0
                is_sound = not watch.frozen and watch.doubt <= doubt + base.room[s] / 2
                wobble[s] = watch.residual - watch.deviation if is_sound else np.nan
    weigh(base, settings, watches, levels)
    return True


@kernel(allocates=False, inner=True)
def _score(state: State, row: int, settings: Settings, now: Moment, scores: np.ndarray) -> None:
    """Also note which sensors are odd, so that their recent steps are not learned."""
    watches, levels = state.watches[row], state.levels[row]
    for group in range(len(scores)):
        scores[group] = 0.0
    for s in range(len(watches)):
        scores[settings.groups[s]] = max(scores[settings.groups[s]], watches[s].score)
    for s in range(len(watches) if now.is_new else 0):
        own, worst = levels[s], max(scores[settings.groups[s]], watches[s].excess)
        # The room that new conditions add may hide a fault, which does not end it.
        watch = watches[s]
        is_well = (
            worst < CLEAR and abs(watch.deviation) <= watch.room - watch.doubt / settings.narrowing
        )
        own.odd, own.odd_run = latch(own.odd, own.odd_run, worst > 1, is_well, _ODD_STEPS, 1)


@kernel(allocates=False, inner=True)
def _grow_older(
    state: State, row: int, settings: Settings, time: float, passed: float, ran: float
) -> bool:
    """Returns whether the baseline of any sensor is still growing."""
    progress, levels, grows = state.progress[row, 0], state.levels[row], False
    progress.known, progress.steps = time, progress.steps + 1
    is_sound = not progress.thinned_from <= time <= progress.thinned_until
    # A hole in the readings must not pass for much of the time of learning.
    if progress.gathered < settings.learn and (is_sound or progress.has_baseline):
        most = 1.0 if progress.has_baseline else max(settings.learn / LEAST_STEPS, 1.0)
        progress.gathered += min(ran, most)
    for s in range(len(levels) if is_sound or progress.has_baseline else 0):
        levels[s].odd_time = time if levels[s].odd else levels[s].odd_time
        levels[s].age += min(passed, max(settings.year / WEEKS, 1.0))
        grows = grows or levels[s].age <= settings.keep_learning
    return is_sound and (grows or not progress.has_baseline)


@kernel(allocates=False, inner=True)
def _sample(
    state: State,
    row: int,
    time: float,
    inputs: np.ndarray,
    values: np.ndarray,
    wobble: np.ndarray,
    is_judged: bool,
) -> None:
    progress, levels = state.progress[row, 0], state.levels[row]
    rank, share = rank_of(progress.steps), max(progress.share, progress.accepting)
    if rank >= share or progress.unfitted >= 2 * MOST_ROWS:
        return
    width = FIRST_INPUT + len(inputs) + 2 * len(values)
    sample = state.samples[row, progress.waiting * width :]
    sample[TIME], sample[RANK] = time, rank / share * progress.share
    for k in range(len(inputs)):
        sample[FIRST_INPUT + k] = inputs[k]
    for s in range(len(values)):
        # A sensor that is not watched may yet get enough values.
        is_left_out = is_judged and np.isnan(wobble[s]) and state.watches[row, s].room > 0
        at = FIRST_INPUT + len(inputs) + s
        sample[at] = np.nan if is_left_out else values[s] - levels[s].level
        sample[at + len(values)] = wobble[s] if is_judged else np.nan
    progress.waiting += 1
    progress.unfitted += 1
