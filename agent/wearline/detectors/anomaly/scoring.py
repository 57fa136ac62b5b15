"""Holding each step against the baseline.

There are three views, each a squared Mahalanobis distance: of the directions y, of the change in y
that the last steps did not foresee, and of y's running mean. The first two are averaged over a
window less its two largest, so a glitch counts for nothing and a fault that ends is soon forgotten.

    score = √ max(distance / limit)
"""

import numpy as np

from wearline.detectors.anomaly.baseline import CHANGE, LEVEL, MEAN, Unpacked, fill_terms, unpack
from wearline.detectors.anomaly.track import (
    CLOCK,
    COVERED,
    GAP,
    GATHERED,
    HELD,
    JUDGED,
    LEAPS,
    LEARNED,
    NEWEST,
    READINGS,
    SCORE,
    STEP_ELAPSED,
    STEP_READINGS,
    STRANGE,
    VIEW,
    WINDOW,
    Track,
    open_track,
)
from wearline.models.base import branch
from wearline.numerics.jit import kernel

SMOOTHING = 0.1  # the newest step's weight in the running mean, which has a quarter of the noise
MEAN_STEPS = (2 - SMOOTHING) / SMOOTHING  # a plain mean of this many steps has the same noise
ANCHORING = 0.02  # the anchor moves this share of the way to the running mean at each step
GLITCH_STEPS = 2  # a spike may last this long, as in `features/guards.py`
LEAST_STEPS = 20  # the fewest steps that make a baseline
STRANGE_STEPS = 3  # unfamiliar steps in a row that end the score; fewer may be a change of speed
_MOST_LEVERAGE = 16.0  # reached about half the range of a condition beyond its edge
_MOST_SPANS = 4.0  # after so many baselines' time, a drifting direction gets no more room
_MOST_MEAN = 4.0  # the running mean is held to this many limits, so it recovers soon after a fault
_STRAY = 6.0  # a value this many standard deviations off is left out of a machine's own level


@kernel()
def advance(
    tracks: np.ndarray,
    own: np.ndarray,
    shared: np.ndarray,
    sensors: int,
    learn: int,
    source: np.ndarray,
    target: np.ndarray,
    steps: np.ndarray,
    scores: np.ndarray,
) -> int:
    """Fills `scores`, and returns how many steps were taken.

    It stops early at a step whose target row has gathered enough for its baseline to be fitted.
    With a `shared` baseline, `own` holds the first `learn` steps, for the machine's own level.
    Without, it holds the first steps over that much time, and then the baseline made from them.
    """
    conditions = steps.shape[1] - sensors - 2
    for i in range(len(steps)):
        track = open_track(branch(tracks, source[i], target[i]), sensors)
        mine = branch(own, source[i], target[i])
        if len(shared) or track.numbers[LEARNED]:
            base = unpack(shared if len(shared) else mine, sensors, conditions)
            if _take(track, base, steps[i], mine, learn if len(shared) else 0):
                scores[i] = _trusted_score(track.numbers)
        elif not _gather(track.numbers, mine, steps[i], sensors, learn):
            return i
    return len(steps)


@kernel()
def follow(
    state: np.ndarray, flat: np.ndarray, sensors: int, settle: int, steps: np.ndarray
) -> np.ndarray:
    """For fitting: each step's three distances and its score; NaN if it was not judged."""
    track, base = open_track(state, sensors), unpack(flat, sensors, steps.shape[1] - sensors - 2)
    first = np.full(settle * sensors, np.nan, np.float32)
    found, variances = np.full((len(steps), 4), np.nan), np.empty((3, sensors))
    for i in range(len(steps)):
        if _take(track, base, steps[i], first, settle):
            fill_variances(track, base, variances)
            for view in range(3):
                found[i, view] = _view_distance(track, variances, view)
            found[i, 3] = _trusted_score(track.numbers)
    return found


@kernel()
def _is_blank(step: np.ndarray, sensors: int) -> bool:
    present = 0
    for s in range(sensors):
        present += not np.isnan(step[s])
    return present == 0 or np.isnan(step[sensors])


@kernel()
def _gather(
    numbers: np.ndarray, held: np.ndarray, step: np.ndarray, sensors: int, learn: int
) -> bool:
    """False, with nothing changed, if the baseline is complete without this step."""
    count, gap = int(numbers[GATHERED]), numbers[GAP] + step[STEP_ELAPSED]
    if _is_blank(step, sensors):
        numbers[GAP] = gap
        return True
    # A hole in the readings must not pass for much of the time of learning.
    gap = min(max(gap, 1.0), max(learn / LEAST_STEPS, 1.0)) if count else 1.0
    if count >= LEAST_STEPS and numbers[COVERED] + gap > learn:
        return False
    for j in range(len(step)):
        held[count * len(step) + j] = step[j]
    held[(count + 1) * len(step) + STEP_ELAPSED] = gap
    numbers[GATHERED], numbers[GAP] = count + 1, 0.0
    numbers[COVERED] += gap
    return True


@kernel()
def _take(track: Track, base: Unpacked, step: np.ndarray, first: np.ndarray, settle: int) -> bool:
    """Returns whether the step was judged."""
    numbers, sensors = track.numbers, len(base.scales)
    numbers[CLOCK] += step[STEP_ELAPSED] if numbers[JUDGED] else 0.0
    if _is_blank(step, sensors):
        return False
    z, leverage = _deviations(track, base, step)
    if not leverage <= _MOST_LEVERAGE:
        numbers[STRANGE] = min(numbers[STRANGE] + 1, STRANGE_STEPS)
        return False
    numbers[STRANGE], present = 0, 0
    for s in range(sensors):
        if np.isnan(track.offsets[s]) and not np.isnan(z[s]):
            level = _own_level(first[s * settle : (s + 1) * settle], z[s])
            if not np.isnan(level):
                track.offsets[s] = min(max(level, -base.reach[s]), base.reach[s])
            z[s] = np.nan
        z[s] = (z[s] - track.offsets[s]) / np.sqrt(max(leverage, 1.0))
        track.usual[s] += track.offsets[s] * base.scales[s]
        present += not np.isnan(z[s])
        if not np.isnan(z[s]):
            track.seen[s], track.stands[s] = z[s], base.hold[s]
        elif track.stands[s] >= 1:  # a slow sensor's value is held, or it would pass for a glitch
            z[s], track.actual[s] = track.seen[s], track.usual[s] + track.seen[s] * base.scales[s]
            track.stands[s] -= 1
    if numbers[GATHERED] < settle:
        numbers[GATHERED] += 1
    elif present:
        # A step that is still open, or thinly filled, is the noisier for it.
        weight = min(step[STEP_READINGS] / max(base.readings, numbers[READINGS]), 1.0)
        numbers[READINGS], numbers[LEARNED] = step[STEP_READINGS], 1.0
        _judge(track, base, z, weight)
        return True
    return False


@kernel()
def _trusted_score(numbers: np.ndarray) -> float:
    """The first scores raise no alarm, because a window so short cannot leave out a glitch."""
    return numbers[SCORE] if numbers[JUDGED] > GLITCH_STEPS else np.nan


@kernel()
def _deviations(track: Track, base: Unpacked, step: np.ndarray) -> tuple[np.ndarray, float]:
    """z, and the leverage of the step's conditions."""
    sensors, terms = len(base.scales), np.empty(len(base.effects))
    fill_terms(step[sensors:], base.condition_means, base.condition_scales, terms)
    z, leverage = np.empty(sensors), 0.0
    for t in range(len(terms)):
        for other in range(len(terms)):
            leverage += terms[t] * base.leverage[t, other] * terms[other]
    for s in range(sensors):
        usual = 0.0 if base.scales[s] > 0 else np.nan
        for t in range(len(terms)):
            usual += terms[t] * base.effects[t, s]
        track.actual[s], track.usual[s] = step[s], usual
        z[s] = (step[s] - usual) / base.scales[s]
        if abs(z[s]) > 1e6:  # its square must fit the state
            z[s] = np.sign(z[s]) * 1e6
    return z, leverage


@kernel()
def _own_level(first: np.ndarray, z: float) -> float:
    """Add z to a sensor's first values. Once they are complete, their mean without glitches."""
    for i in range(len(first)):
        if np.isnan(first[i]):
            first[i] = z
            if i < len(first) - 1:
                return np.nan
    median, total, count = 0.0, 0.0, 0
    for value in first:
        below = 0
        for other in first:
            below += other < value
        if below <= len(first) // 2 and (count == 0 or value > median):
            median, count = value, 1
    count = 0
    for value in first:
        if abs(value - median) <= _STRAY:
            total, count = total + value, count + 1
    return total / count


@kernel()
def _judge(track: Track, base: Unpacked, z: np.ndarray, weight: float) -> None:
    numbers, sensors = track.numbers, len(z)
    is_first = numbers[JUDGED] == 0
    foreseen, variances = np.empty(sensors), np.empty((3, sensors))
    for d in range(sensors):
        foreseen[d] = base.from_last[d] * track.last[d] + base.from_mean[d] * track.mean[d]
    fill_variances(track, base, variances)
    _impute(base, z, foreseen, variances[LEVEL if is_first else CHANGE])

    at = int(numbers[NEWEST] + 1) % WINDOW if not is_first else 0
    numbers[NEWEST], numbers[JUDGED] = at, min(numbers[JUDGED] + 1, WINDOW)
    y = np.zeros(sensors)
    for d in range(sensors):
        for s in range(sensors):
            y[d] += base.unmixing[d, s] * z[s]
        track.recent[LEVEL, at, d] = y[d] * np.sqrt(weight)
        track.recent[CHANGE, at, d] = 0.0 if is_first else (y[d] - foreseen[d]) * np.sqrt(weight)
    for view in (LEVEL, CHANGE):
        track.distances[view, at] = distance(track.recent[view, at], variances[view])

    leaps = track.distances[LEVEL if is_first else CHANGE, at] > 2 * sensors + 40  # never by chance
    numbers[LEAPS] = min(numbers[LEAPS] + 1, GLITCH_STEPS + 1) if leaps else 0
    if not 0 < numbers[LEAPS] <= GLITCH_STEPS:
        _follow_level(track, base, y, weight, variances)

    fill_variances(track, base, variances)
    numbers[SCORE], numbers[VIEW] = 0.0, LEVEL
    for view in range(3):
        score = np.sqrt(_view_distance(track, variances, view) / base.limits[view])
        if score > numbers[SCORE]:
            numbers[SCORE], numbers[VIEW] = score, view


@kernel()
def _follow_level(
    track: Track, base: Unpacked, y: np.ndarray, weight: float, variances: np.ndarray
) -> None:
    numbers = track.numbers
    for d in range(len(y)):
        gain = min(base.mean_variance[d], 1.0) if numbers[JUDGED] == 1 else SMOOTHING
        track.mean[d] += weight * gain * (y[d] - track.mean[d])
        track.last[d] = y[d]
        if numbers[JUDGED] < WINDOW:
            track.anchor[d] = track.mean[d]
    fill_variances(track, base, variances)
    excess = distance(track.mean, variances[MEAN]) / base.limits[MEAN]
    numbers[HELD] = numbers[HELD] + 1 if excess > 1 else numbers[HELD] * (1 - ANCHORING)
    for d in range(len(y)):
        if excess <= 1:
            track.anchor[d] += weight * ANCHORING * (track.mean[d] - track.anchor[d])
        elif excess > _MOST_MEAN:
            home = track.anchor[d] if base.drift[d] > 0 else 0.0
            track.mean[d] = home + (track.mean[d] - home) * np.sqrt(_MOST_MEAN / excess)


@kernel()
def fill_variances(track: Track, base: Unpacked, variances: np.ndarray) -> None:
    """[views, sensors] of each direction in healthy running, at the track's time.

    A random walk that had a variance v over a span T is, at t after it, (2 + 6 t / T) v from that
    span's mean. As it goes it also moves the other directions, by the error of the fit.
    Away from its anchor it can have gone only a short way, so a sudden shift gets less room.
    """
    growth = 2 + 6 * min(track.numbers[CLOCK] / base.span, _MOST_SPANS)
    leak = 0.0
    for d in range(len(base.drifting)):
        leak += base.drifting[d] * track.mean[d] ** 2 * MEAN_STEPS / base.count
    for d in range(len(base.drifting)):
        room = (
            base.drift[d] * growth + base.mean_variance[d] * max(1 - base.drifting[d], 0.0) * leak
        )
        variances[LEVEL, d] = 1 + room
        unforeseen = 1 - base.from_last[d] - base.from_mean[d]  # of a level that has moved
        variances[CHANGE, d] = base.change_variance[d] + room * unforeseen**2
        variances[MEAN, d] = base.mean_variance[d] + room
        shift = min(abs(track.mean[d] - track.anchor[d]), abs(track.mean[d]))
        if base.drift[d] > 0 and shift > 0:
            near = base.shift_variance[d] + 6 * base.drift[d] * track.numbers[HELD] / base.span
            variances[MEAN, d] = min(variances[MEAN, d], near * (track.mean[d] / shift) ** 2)


@kernel()
def distance(vector: np.ndarray, variances: np.ndarray) -> float:
    total = 0.0
    for d in range(len(vector)):
        total += vector[d] ** 2 / variances[d]
    return total


@kernel()
def counts_in_window(track: Track, view: int, at: int) -> bool:
    """Whether a step in the window is not among the largest, which may be glitches."""
    count, larger, own = int(track.numbers[JUDGED]), 0, track.distances[view, at]
    for other in range(count):
        theirs = track.distances[view, other]
        larger += theirs > own or (theirs == own and other < at)
    return at < count and larger >= min(GLITCH_STEPS, count - 1)


@kernel()
def _view_distance(track: Track, variances: np.ndarray, view: int) -> float:
    if view == MEAN:
        return distance(track.mean, variances[MEAN])
    total = 0.0
    for at in range(WINDOW):
        if counts_in_window(track, view, at):
            total += track.distances[view, at]
    return total / (WINDOW - GLITCH_STEPS)


@kernel()
def _impute(base: Unpacked, z: np.ndarray, foreseen: np.ndarray, variances: np.ndarray) -> None:
    """Give the missing sensors the values that bring y nearest to what was foreseen."""
    missing, count = np.empty(len(z), np.int64), 0
    for s in range(len(z)):
        if np.isnan(z[s]):
            z[s], missing[count] = 0.0, s
            count += base.scales[s] > 0
    if count == 0:
        return
    system = np.zeros((count, count + 1))
    for d in range(len(z)):
        short, row = foreseen[d], base.unmixing[d]
        for s in range(len(z)):
            short -= row[s] * z[s]
        for a in range(count):
            weight = row[missing[a]] / variances[d]
            system[a, count] += weight * short
            for b in range(count):
                system[a, b] += weight * row[missing[b]]
    solve(system, count)
    for a in range(count):
        z[missing[a]] = system[a, count]


@kernel()
def solve(system: np.ndarray, count: int) -> None:
    """Gauss-Jordan on [A | B], with A positive definite and `count` wide. B becomes A⁻¹B."""
    for a in range(count):
        pivot = system[a, a] + 1e-12
        for column in range(a, system.shape[1]):
            system[a, column] /= pivot
        for b in range(count):
            factor = system[b, a] if b != a else 0.0
            for column in range(a, system.shape[1]):
                system[b, column] -= factor * system[a, column]
