"""Fitting a baseline to a memory. The agent and the trainer both do it with this."""

from dataclasses import replace

import numpy as np

from wearline.detectors.anomaly.baseline import Baseline
from wearline.detectors.anomaly.memory import Memory
from wearline.detectors.anomaly.regression import FOLDS, Regression, regress
from wearline.detectors.anomaly.smoothing import LEAST_GAIN, MOST_GAIN

_MARGIN, _QUANTILE = 1.5, 0.99  # Room is this many times that quantile of the healthy deviations.
_RARE = 5.5  # Smoothed noise does not stray this many standard deviations in years.
_JUMP = 4.0  # standard deviations of the noise
_GRAINS = 1.6  # One step of a coarse sensor is within its room, and two are not.
# A young baseline has seen only part of a sensor's wander. So its room is wider, by about the fourth
# root of the share of a year that it lacks.
_MOST_YOUTH = 4.0
_DAILY = 1.3  # A few daily means cannot show how a sensor wanders, so each is taken to wander much.
# A band never reaches further than so many of its first rooms, or slow wear would be learned away.
_STEADY, _WANDERING = 2.0, 2.75
_JOINT = 1.5  # A relation gets more room, as it rests on more fitted figures.
_MISFIT, _MOST_MISFIT = 0.05, 1.0  # of the conditions' whole effect, and of the room
_MOST_INFLATION, _FEW = 3.0, 60  # It is for so few rows, and half of it is for very many.
_BEYOND = 0.5  # An expected value is within this share of the healthy range, beyond either end.
_FORESEEN = 0.35, 0.6  # the shares of a sensor's spread at which trust begins, and is whole
_LEAST_VARIANCE = 1e-2  # of a mix of standardised conditions, for its leverage
_SWEEPS = 4
_SHRINKAGES = np.geomspace(1e-3, 1.0, 10)  # how far the correlations are shrunk toward 0


def fit_baseline(memory: Memory, groups: np.ndarray, year: float) -> tuple[Memory, Baseline]:
    """Sensors are set against the others of their group. `year` is the age of a grown baseline.

    The memory comes back with its ceilings, and gives the same baseline again.
    """
    fit = regress(memory.inputs, memory.values)
    watched = ~np.isnan(fit.residuals).all(axis=0)
    wobble = np.where(np.isnan(fit.residuals), np.nan, memory.wobble)
    # A sensor that came late was not smoothed, so its residuals may be all noise or all wander.
    is_late = 2 * (~np.isnan(wobble)).sum(axis=0) < (~np.isnan(fit.residuals)).sum(axis=0)
    wobble = np.where(is_late, fit.residuals, wobble)
    youth = np.clip((year / np.maximum(memory.ages, 1.0)) ** 0.25 - 1, 0.0, _MOST_YOUTH)
    least = np.maximum(_GRAINS * memory.grain, 1e-30)
    # The residuals of few rows are smaller than those of new ones will be.
    changes = (np.abs(np.diff(one, axis=0)) for one in (fit.residuals, fit.held_out))
    fitted, unseen = (_quantile(one, 0.5) for one in changes)
    inflation = np.clip(unseen / np.maximum(fitted, 1e-30), 1.0, _MOST_INFLATION)

    is_daily = (memory.gain - LEAST_GAIN) / (MOST_GAIN - LEAST_GAIN)
    wanders = np.maximum(np.minimum(2 * memory.persistence, 1.0), _DAILY * is_daily)

    def room_of(residuals: np.ndarray, held_out: np.ndarray, wobble: np.ndarray) -> np.ndarray:
        fitted, unseen = (one - wobble * ~is_late for one in (residuals, held_out))
        return _room(fitted, unseen, inflation * wobble, memory.gain, youth * wanders)

    noise = np.maximum(_JUMP * _spread(wobble), _MARGIN * _quantile(np.abs(wobble), _QUANTILE))
    jump = np.maximum(inflation * noise / (1 - memory.gain), least)
    coupling = _coupling(fit.residuals, groups)
    parts = (
        np.where(np.isnan(wobble), np.nan, one) for one in (fit.residuals, fit.held_out, wobble)
    )
    joint = (_filled(one, coupling) @ coupling.T + 0 * one for one in parts)
    joint_room = _JOINT * room_of(*joint)
    # A glitch that is too small to be left out must not pass for a broken relation.
    joint_room = np.maximum(joint_room, np.maximum(1.5 * memory.gain * jump, least))
    rooms = np.array([np.maximum(room_of(fit.residuals, fit.held_out, wobble), least), joint_room])
    # No regression is exact, least of all at the ends of the conditions' ranges.
    misfit = np.minimum(_MISFIT * np.ptp(fit.terms @ fit.effects, axis=0), _MOST_MISFIT * rooms)
    rooms = np.hypot(rooms, misfit) * watched
    moved = _mean(fit.residuals[: len(memory.ranks) - memory.joined])
    memory, rooms = _under_ceiling(memory, rooms, np.abs([moved, coupling @ moved]))
    low, high = _quantile(memory.values, 0.0), _quantile(memory.values, 1.0)
    # Conditions that foresee little of a sensor may only have kept step with it, so they do not
    # get to excuse a value beyond all that was seen.
    spread = _mean(np.abs(memory.values - _mean(memory.values)))
    foreseen = 1 - _mean(np.abs(fit.held_out)) / np.maximum(spread, 1e-30)
    trust = np.interp(foreseen, _FORESEEN, (0.0, 1.0))
    beyond = _BEYOND * (high - low) * trust
    return memory, Baseline(
        fit.centre,
        fit.scale,
        memory.inputs.min(axis=0),
        memory.inputs.max(axis=0),
        _leverage(fit.terms[:, 1 : 1 + memory.conditions]),
        fit.effects,
        _sway(fit, memory),
        coupling,
        room=rooms[0],
        joint_room=rooms[1],
        jump=jump,
        least=np.where(low >= 0, np.maximum(low - beyond, 0.0), low - beyond),
        most=high + beyond,
        frozen_after=memory.frozen_after,
        span=high - low,
        trust=trust,
    )


def _most_rooms(memory: Memory) -> np.ndarray:
    return _STEADY + (_WANDERING - _STEADY) * memory.persistence


def first_room(memory: Memory) -> np.ndarray:
    """The room that each sensor had when it got its ceiling."""
    return memory.ceiling[0] / _most_rooms(memory)


def _under_ceiling(
    memory: Memory, rooms: np.ndarray, moved: np.ndarray
) -> tuple[Memory, np.ndarray]:
    """`moved` is how far the fit has left its first rows. A sensor with no ceiling yet gets one."""
    new = np.minimum(np.nan_to_num(_most_rooms(memory) * rooms + moved), 1e37) * (rooms > 0)
    if ((memory.ceiling == 0) & (new > 0)).any():
        memory = replace(memory, ceiling=np.where(memory.ceiling > 0, memory.ceiling, new))
    return memory, np.minimum(rooms, np.maximum(memory.ceiling - moved, memory.ceiling / 3))


def _quantile(columns: np.ndarray, level: float) -> np.ndarray:
    """Of each column's values, and 0 if it has none. numpy's `nanquantile` is far slower."""
    last = np.maximum((~np.isnan(columns)).sum(axis=0) - 1, 0)
    places = np.ceil(level * last).astype(int)
    return np.nan_to_num(np.sort(columns, axis=0)[places, np.arange(len(places))]).astype(float)


def _mean(columns: np.ndarray) -> np.ndarray:
    return np.nansum(columns, axis=0) / np.maximum((~np.isnan(columns)).sum(axis=0), 1)


def _spread(columns: np.ndarray) -> np.ndarray:
    return np.sqrt(_mean(np.square(columns, dtype=float)))


def _room(
    deviations: np.ndarray, held_out: np.ndarray, wobble: np.ndarray, gain: float, youth: np.ndarray
) -> np.ndarray:
    """What healthy running showed, or what noise alone could reach, whichever is more."""
    count = np.maximum((~np.isnan(deviations)).sum(axis=0), 1)
    noise = _spread(wobble) * np.sqrt(1 - gain / 2) / (1 - gain)
    # The baseline's own level is unsure too.
    chance = _RARE * noise * np.sqrt(gain / (2 - gain) + 2 / count)
    fitted, unseen = (_quantile(np.abs(one), _QUANTILE) for one in (deviations, held_out))
    # Conditions that only one stretch has seen are familiar now, however badly the others foresaw them.
    most = _MOST_INFLATION * (1 + np.minimum(_FEW / count, 1.0)) / 2
    seen = _MARGIN * np.clip(unseen, fitted, most * fitted)
    return np.maximum(seen, chance) + youth * seen


def _coupling(residuals: np.ndarray, groups: np.ndarray) -> np.ndarray:
    scales = _spread(residuals)
    z, coupling = residuals / np.where(scales > 0, scales, 1.0), np.eye(len(groups))
    for group in np.unique(groups):
        own = np.flatnonzero((groups == group) & (scales > 0))
        block = np.eye(len(own))
        # A second round is fitted to the gaps as the first one fills them.
        for _ in range((len(own) > 1) * (1 + np.isnan(z[:, own]).any())):
            precision = _precision(_filled(z[:, own], block))
            block = precision / np.diag(precision)[:, None]
        coupling[np.ix_(own, own)] = block * scales[own, None] / scales[own]
    return coupling


def _filled(columns: np.ndarray, coupling: np.ndarray) -> np.ndarray:
    """With what the other sensors imply in each gap, by Gauss-Seidel."""
    gaps, filled = np.isnan(columns), np.nan_to_num(columns)
    for sensor in _SWEEPS * np.flatnonzero(gaps.any(axis=0)).tolist():
        filled[gaps[:, sensor], sensor] -= filled[gaps[:, sensor]] @ coupling[sensor]
    return filled


def _precision(z: np.ndarray) -> np.ndarray:
    """The shrinkage is chosen by held-out likelihood, as a fixed one would blur close relations."""
    loss, whole = np.zeros(len(_SHRINKAGES)), z.T @ z
    for own in np.array_split(z, FOLDS):
        variances, axes = np.linalg.eigh((whole - own.T @ own) / (len(z) - len(own)))
        shrunk = np.outer(1 - _SHRINKAGES, np.maximum(variances, 0.0)) + _SHRINKAGES[:, None]
        loss += (((own @ axes) ** 2).sum(axis=0) / shrunk + len(own) * np.log(shrunk)).sum(axis=1)
    shrinkage = _SHRINKAGES[loss.argmin()]
    return np.linalg.inv((1 - shrinkage) * whole / len(z) + shrinkage * np.eye(len(whole)))


def _leverage(units: np.ndarray) -> np.ndarray:
    if not units.size:
        return np.zeros((0, 0))
    variances, axes = np.linalg.eigh(units.T @ units / len(units))
    inverse = axes / np.maximum(variances, _LEAST_VARIANCE) @ axes.T
    return inverse / max((units @ inverse * units).sum(axis=1).max(), 10.0)


def _sway(fit: Regression, memory: Memory) -> np.ndarray:
    """Each condition's straight line over its range, with the curves that it may be part of."""
    count, inputs = memory.conditions, memory.inputs.shape[1]
    lines = np.ptp(fit.terms[:, 1 : 1 + count], axis=0)[:, None] * fit.effects[1 : 1 + count]
    return np.abs(lines) + np.ptp(fit.terms[:, 1 + inputs :] @ fit.effects[1 + inputs :], axis=0)
