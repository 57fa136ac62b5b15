"""Fitting a baseline to healthy steps. The agent and the trainer both do it with this.

Steps are rows as `track.py` describes them, and `life` numbers the life of each.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from wearline.detectors.anomaly.baseline import VIEWS, Baseline, terms_of
from wearline.detectors.anomaly.directions import best_shrinkage, fit_directions
from wearline.detectors.anomaly.filling import filled, usual_gaps
from wearline.detectors.anomaly.scoring import GLITCH_STEPS, MEAN_STEPS, follow
from wearline.detectors.anomaly.track import STEP_ELAPSED, STEP_READINGS, WINDOW, fresh_track

FOLDS = 5  # stretches of time, each left out of one fit
_MARGIN, _QUANTILE = 1.5, 0.99  # a limit is this many times that quantile of held-out distances
_RARE = 4.26  # the normal quantile at which noise passes a limit in one step of 100,000
_LEAST_VALUES = 10  # a sensor is watched only with this many values, spread over most folds
_FEW_VALUES = 30  # with so many, the variance of a slow sensor is doubled
_FENCE = 3.0  # times the range of the middle 96 %; a value further outside that is a glitch
_LEAST_TERM = 1e-3  # the variance of a mix of terms, under which its effect is left unknown
_CONDITION_SHARE = 0.05  # a condition's scale is at least this share of its mean
_CONSTANT_SHARE = 0.01  # a sensor that never changed gets this share of its value as its scale


class Fold(NamedTuple):
    baseline: Baseline  # of the other folds, with no limits
    lives: list[np.ndarray]  # its own steps, glitches and all
    distances: np.ndarray  # [judged steps, views]


class _Sensors(NamedTuple):
    """What every fold takes from all the steps, so that a sensor that rarely moves is not seen as fixed."""

    watched: np.ndarray
    resolution: np.ndarray  # [watched] the least difference between two values
    least_scale: np.ndarray  # [watched]
    hold: np.ndarray  # [watched]


def fit_baseline(
    steps: np.ndarray, life: np.ndarray, sensors: int, settle: int = 0
) -> tuple[Baseline, list[Fold]]:
    """With `settle`, each life has a level of its own, and takes that many steps to show it."""
    clean = _without_glitches(steps)
    kept = ~np.isnan(clean[:, sensors:]).any(axis=1)
    raw, steps, life = steps[kept], clean[kept], life[kept]
    known, fold = _describe(steps[:, :sensors]), _folds(life, settle)
    whole_steps, usable = _filled(steps, life, known)
    whole = _net_of_conditions(whole_steps[usable], life[usable], known, settle)
    shrinkage = best_shrinkage(whole[1], fold[usable])
    folds = []
    for number in np.unique(fold):
        rest = usable & (fold != number)
        if rest.sum() < _LEAST_VALUES:
            continue
        net = _net_of_conditions(whole_steps[rest], life[rest], known, settle)
        baseline = _with_directions(*net, known, shrinkage)
        lives = split_lives(steps[fold == number], life[fold == number])
        found = np.concatenate([follow_life(baseline, one, settle) for one in lives])
        lives = split_lives(raw[fold == number], life[fold == number])
        folds.append(Fold(baseline, lives, found[~np.isnan(found[:, 0]), : len(VIEWS)]))
    return with_limits(_with_directions(*whole, known, shrinkage), folds), folds


def split_lives(rows: np.ndarray, life: np.ndarray) -> list[np.ndarray]:
    return np.split(rows, np.flatnonzero(np.diff(life)) + 1)


def follow_life(
    baseline: Baseline, steps: np.ndarray, settle: int, sensitivity: float = 1.0
) -> np.ndarray:
    """[steps, 4]: the distance in each view, and the score as its latch is given it."""
    sensors = len(baseline.scales)
    state, flat = fresh_track(sensors, settle > 0), baseline.packed(sensitivity)
    return follow(state, flat, sensors, settle, np.ascontiguousarray(steps))


def with_limits(baseline: Baseline, folds: list[Fold]) -> Baseline:
    """A short baseline cannot show how far chance goes, so theory gives a floor."""
    count, kept = max(int(np.count_nonzero(baseline.scales)), 1), WINDOW - GLITCH_STEPS
    slow = np.minimum(baseline.mean_variance[:count], 1.0) ** 2
    # A window's mean is near a chi-square, with fewer degrees of freedom where y moves slowly.
    freedom = np.array([count**2 / (slow + (1 - slow) / kept).sum(), count * kept, count])

    def quantile(normal: float) -> np.ndarray:
        """The chi-square quantile, by Wilson and Hilferty's approximation."""
        return count * (1 - 2 / (9 * freedom) + normal * np.sqrt(2 / (9 * freedom))) ** 3

    distances = np.concatenate([np.zeros((0, len(VIEWS))), *(fold.distances for fold in folds)])
    if not len(distances):
        return replace(baseline, limits=_rounded(_MARGIN * quantile(_RARE)))
    median, high = np.quantile(distances, [0.5, _QUANTILE], axis=0)
    floor = quantile(_RARE) * np.maximum(median / quantile(0.0), 1.0)
    floor *= 1 + 2 * MEAN_STEPS / baseline.count  # the median itself is unsure
    return replace(baseline, limits=_rounded(np.maximum(_MARGIN * high, floor)))


def _rounded(values: np.ndarray) -> np.ndarray:
    """Rounded to float32, as the kernels will have them."""
    return np.clip(values, -1e37, 1e37).astype(np.float32)


def _folds(life: np.ndarray, settle: int) -> np.ndarray:
    """Each step's fold. Lives stay whole if there are enough and each must first show its level."""
    fold = np.arange(len(life)) * FOLDS // len(life)
    lives, starts, inverse = np.unique(life, return_index=True, return_inverse=True)
    return fold[starts][inverse] if settle and len(lives) >= 2 * FOLDS else fold


def _without_glitches(steps: np.ndarray) -> np.ndarray:
    steps = steps.astype(float)
    for column in steps[:, :STEP_READINGS].T:
        values = np.sort(column[~np.isnan(column)])
        if len(values) >= _LEAST_VALUES:
            few = max(len(values) // 50, 1)
            low, high = values[few], values[-1 - few]
            fence = _FENCE * (high - low) or max(abs(high), 1.0)
            column[(column < low - fence) | (column > high + fence)] = np.nan
    return steps


def _describe(values: np.ndarray) -> _Sensors:
    counts = np.array([(~np.isnan(own)).sum(axis=0) for own in np.array_split(values, FOLDS)])
    watched = (counts.sum(axis=0) >= _LEAST_VALUES) & ((counts > 0).sum(axis=0) > FOLDS / 2)
    gaps = usual_gaps(values[:, watched])
    resolution, least = [], []
    for column in values.T[watched]:
        levels = np.unique(column[~np.isnan(column)])
        size, varies = np.abs(levels).max(), len(levels) > 1
        resolution.append(np.diff(levels).min() if varies else 0.0)
        least.append(max((1e-6 if varies else _CONSTANT_SHARE) * size, 1e-30) if size else 1e-3)
    return _Sensors(
        watched, np.array(resolution), np.array(least), np.where(gaps >= 2, 2 * gaps, 0)
    )


def _filled(steps: np.ndarray, life: np.ndarray, known: _Sensors) -> tuple[np.ndarray, np.ndarray]:
    """The steps with their gaps filled, and which to fit. A few incomplete ones are just left out."""
    watched = np.flatnonzero(known.watched)
    complete = ~np.isnan(steps[:, watched]).any(axis=1)
    if complete.mean() >= 0.9:
        return steps, complete
    steps, terms = steps.copy(), _terms(steps[:, len(known.watched) : STEP_READINGS])[0]
    steps[:, watched] = filled(steps[:, watched], terms, life, known.hold)
    return steps, np.ones(len(steps), bool)


def _terms(duty: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The regression's terms, with the means and the scales of the conditions."""
    means = _rounded(duty.mean(axis=0))
    scales = np.maximum(duty.std(axis=0), _CONDITION_SHARE * np.abs(means))
    scales = _rounded(np.where(scales > 1e-30, scales, 1.0))
    return terms_of(duty.copy(), means, scales), means, scales


def _net_of_conditions(
    steps: np.ndarray, life: np.ndarray, known: _Sensors, settle: int
) -> tuple[dict[str, Any], np.ndarray, np.ndarray]:
    """The baseline's fields so far, z [steps, watched] about each life's level, and the lives."""
    sensors, lives = len(known.watched), np.unique(life, return_inverse=True)[1]
    terms, means, spread = _terms(steps[:, sensors:STEP_READINGS])
    values, groups = steps[:, :sensors][:, known.watched], lives if settle else np.zeros_like(lives)

    def levels(columns: np.ndarray) -> np.ndarray:
        return np.array([own.mean(axis=0) for own in split_lives(columns, groups)])

    within = terms - levels(terms)[groups]
    variances, axes = np.linalg.eigh(within.T @ within / len(terms))
    seen = variances > _LEAST_TERM
    inverse = axes[:, seen] / variances[seen] @ axes[:, seen].T
    effects = inverse @ within.T @ (values - levels(values)[groups]) / len(terms)
    net = values - terms @ effects
    own = levels(net)
    effects[0] += own.mean(axis=0)
    net -= own[groups]
    # Noise that spans the resolution makes the rounding error average out.
    dither = np.exp(-20 * net.var(axis=0) / np.maximum(known.resolution, 1e-30) ** 2)
    rounding = dither * known.resolution**2 / 12
    # The few values of a slow sensor show only part of its spread, as Student's t would allow for.
    unseen = net.var(axis=0) * _FEW_VALUES * known.hold / 2 / len(steps)
    scales = np.maximum(np.sqrt(net.var(axis=0) + rounding + unseen), known.least_scale)

    variances, axes = np.linalg.eigh(terms.T @ terms / len(terms))
    leverage = axes / np.maximum(variances, _LEAST_TERM) @ axes.T
    fields = {
        "span": max(float(np.median(np.bincount(lives, steps[:, STEP_ELAPSED]))), 1.0),
        "count": float(len(steps)),
        "readings": max(float(np.median(steps[:, STEP_READINGS])), 1.0),
        "condition_means": means,
        "condition_scales": spread,
        "leverage": _rounded(leverage / (terms @ leverage * terms).sum(axis=1).max()),
        "effects": _widened(effects, known.watched),
        "scales": _widened(scales, known.watched),
        "hold": _widened(known.hold, known.watched),
        "reach": _widened(_reach(own / scales), known.watched),
    }
    return fields, net / scales, lives


def _reach(levels: np.ndarray) -> np.ndarray:
    """How far a healthy machine's level may be from the fleet's. A few show little of the spread."""
    if len(levels) < 2 or not levels.size:
        return np.zeros(levels.shape[1])
    variance, few = levels.var(axis=0, ddof=1), 1 / (len(levels) - 1)
    variance = np.maximum(variance, min(4 * few, 1.0) * variance.mean())
    return (4 + 8 * few) * np.sqrt(variance) + 2


def _widened(values: np.ndarray, watched: np.ndarray) -> np.ndarray:
    """With 0 for the sensors that are not watched."""
    wide = np.zeros((*values.shape[:-1], len(watched)))
    wide[..., watched] = values
    return _rounded(wide)


def _with_directions(
    fields: dict[str, Any], z: np.ndarray, lives: np.ndarray, known: _Sensors, shrinkage: float
) -> Baseline:
    """With no limits yet. Sensors that are not watched leave directions over, which stay at 0."""
    found = fit_directions(z, lives, shrinkage, known.hold.max(initial=0) / 2)
    found = found._replace(
        unmixing=_widened(found.unmixing, known.watched),
        mixing=_widened(found.mixing.T, known.watched),
    )
    padded: dict[str, Any] = {}
    for name, values in found._asdict().items():
        shape = (len(known.watched) - len(values), *values.shape[1:])
        padded[name] = _rounded(np.r_[values, np.full(shape, float(name.endswith("variance")))])
    padded["mixing"] = padded["mixing"].T
    return Baseline(**fields, **padded, limits=np.full(len(VIEWS), 1e30))
