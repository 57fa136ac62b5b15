"""Fit the allowance for what was not seen: run the model on training lives with parts hidden.

A forecast from less should be the average of the forecasts from everything that could lie behind
it. So the target is the model's own calibrated forecast from the whole record. Unlike the true life
left, that is known for lives that did not fail, and keeps the width that held-out assets gave it.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import stats

from wearline.features.preparation import Preparation, load_preparation
from wearline.formats.bundle import Bundle
from wearline.models import load_filter, params_type
from wearline.models.age import AgeFilter
from wearline.models.allowance import KEY, SIZES, YOUNG, Allowance, Gap, Outlasting
from wearline.models.auto import AutoFilter
from wearline.models.base import Filter
from wearline.models.blending import CalibratedParams
from wearline.models.distribution import LEVELS, NORMAL_LEVELS, P05, P50, P95, WEIGHTS, mean
from wearline.models.duty import age_curve
from wearline.models.trend import TrendFilter
from wearline_trainer.fit.partial_lives import View, first_seen_at, fit_signs_of_use, without
from wearline_trainer.lives import Fleet, Life
from wearline_trainer.scoring.backtest import backtest
from wearline_trainer.survival import kaplan_meier, smooth_survival

_LEAST_FAILURES = 3  # Calibrating the range needs as many.
_MOST_LIVES = 30  # This bounds the time, since each life is run a dozen times.
_RANKING_LIVES, _MOST_RANKED = 5, 24  # Sensors are ranked on so many lives, and only so many.
_CHECKS = 10  # Each run is checked at so many readings.
_CUTS = 3  # Each life is tried as if first seen at so many ages.
_EARLIEST, _LATEST = 0.1, 0.8  # Those ages are spread between these shares of the life.
_ZONES = np.array([0.05, 0.3, 0.8])  # These are shares of the typical life.
_SHARED = 0.03  # A zone borrows the others' forecasts at this weight, in case it has none.
# If few lives outlast the records, those that ended are a fair sample and the calibrated tail serves.
# If many do, only the short ones ended. Both shares are judgements.
_FEW_OUTLAST, _MANY_OUTLAST = 0.1, 0.4
_USUAL_SPREAD = 0.35  # This is the prior spread of log life, as in `fit_log_student`.
_GOLDEN = (5**0.5 - 1) / 2  # Its multiples spread evenly, however many there are.


class Trial(NamedTuple):
    """Forecasts from views, and those from the whole record at the same readings."""

    sizes: np.ndarray  # [n, Gap]
    hidden: np.ndarray  # [n, LEVELS] each, as roots
    by_age: np.ndarray
    whole: np.ndarray


def with_allowance(bundle: Bundle, fleet: Fleet) -> Bundle:
    if bundle.kind.learns_late_starts or not (bundle.kind.reads_sensors and fleet.schema.sensors):
        return bundle
    can_calibrate = issubclass(params_type(bundle.model), CalibratedParams)
    if fleet.failures < _LEAST_FAILURES or (can_calibrate and "calibration" not in bundle.params):
        return bundle  # A range that was not calibrated stays the model's own.
    model = load_filter(bundle.model, bundle.params, bundle.horizon)
    young = max(YOUNG * bundle.typical_life, 1.0)
    from_new = [life for life in fleet.lives if life.age[0] <= young and len(life.age) > _CHECKS]
    if not (bundle.age_only and len(from_new) >= _LEAST_FAILURES):
        return bundle
    lives, prep = _spread(from_new, _MOST_LIVES), load_preparation(bundle)
    used, used_from = fit_signs_of_use(from_new, bundle.schema.clock == "usage")
    allowance = Allowance(
        life=bundle.typical_life,
        importance=_importance(model, prep, _spread(lives, _RANKING_LIVES)),
        used=used,
        used_from=used_from,
        zones=np.sqrt(bundle.typical_life * _ZONES),
        table=np.zeros((len(Gap), len(SIZES), len(_ZONES), 4)),
        outlasting=None if _knows_longer_lives(model) else _outlasting(fleet),
    )
    by_age = AgeFilter(age_curve(bundle), bundle.horizon)
    parts = [
        _try(
            model, by_age, allowance, life, _views(prep, life, number, allowance), bundle.doubts_age
        )
        for number, life in enumerate(lives)
    ]
    trial = Trial(*map(np.concatenate, zip(*parts, strict=True)))
    table = [_fit_gap(trial, gap, allowance.zones, len(lives)) for gap in Gap]
    allowance = replace(allowance, table=np.array(table, np.float32))
    return replace(bundle, params=bundle.params | {KEY: allowance.to_stored()})


def _knows_longer_lives(model: Filter) -> bool:
    """Whether the model is all `trend` or `age`, which allow for the lives that did not fail."""
    members = model.members.values() if isinstance(model, AutoFilter) else [model]
    return all(isinstance(member, TrendFilter | AgeFilter) for member in members)


def _outlasting(fleet: Fleet) -> Outlasting | None:
    """Allow for lives longer than any record. Even after n failures, 1 in n + 1 will be."""
    ends, failed = np.maximum(fleet.ends, 0.5), fleet.failed
    share = max(kaplan_meier(ends, failed)[1][-1], 1 / (len(ends) + 1))
    if share <= _FEW_OUTLAST:
        return None
    ages = ends.max() * np.geomspace(1.0, 100.0, 200)
    survival = smooth_survival(ends, failed, ages)
    beyond = np.average(np.log(ages[1:]), weights=1e-300 - np.diff(survival))
    longer = float(beyond - np.log(ends[failed]).mean())
    longer *= min(share / _MANY_OUTLAST, 1.0)
    return Outlasting(longest=float(ends.max()), longer=longer, spread=share * _USUAL_SPREAD)


def _spread(lives: list[Life], most: int) -> list[Life]:
    """Pick at most so many lives, evenly from the shortest to the longest."""
    ranked, count = sorted(lives, key=lambda life: life.end), min(most, len(lives))
    return [ranked[int((k + 0.5) * len(ranked) / count)] for k in range(count)]


def _rows(life: Life, count: int = _CHECKS) -> np.ndarray:
    return ((np.arange(count) + 0.5) / count * len(life.age)).astype(int)


def _importance(model: Filter, prep: Preparation, lives: list[Life]) -> np.ndarray:
    """Each sensor's share of the harm: the mean square by which the median moves without it."""

    def medians(sensors: list[int]) -> np.ndarray:
        views = (without(prep, life, sensors).life for life in lives)
        found = [backtest(model, one, prep.horizon, _rows(one))[:, P50] for one in views]
        return np.sqrt(np.concatenate(found))

    whole, ranked = medians([]), np.argsort(-np.abs(prep.wear), kind="stable").tolist()
    harms = [np.mean((medians([sensor]) - whole) ** 2) for sensor in ranked[:_MOST_RANKED]]
    found = np.full(len(ranked), min(harms))
    found[ranked[:_MOST_RANKED]] = harms
    return (found + 1e-9) / (found + 1e-9).sum()


def _views(prep: Preparation, life: Life, number: int, allowance: Allowance) -> Iterator[View]:
    turn = number * _GOLDEN % 1
    yield first_seen_at(prep, life, 0, dated=False)  # Some new parts read as used ones do.
    for cut in range(_CUTS):
        row = int(len(life.age) * (_EARLIEST + (_LATEST - _EARLIEST) * (cut + turn) / _CUTS))
        yield first_seen_at(prep, life, row, dated=True)
        yield first_seen_at(prep, life, row, dated=False)
    # Hide the most important sensor, then as many as it takes to reach each size of the table.
    order = np.argsort(-allowance.importance, kind="stable")
    counts = np.searchsorted(np.cumsum(allowance.importance[order]), SIZES[1:] - 0.05) + 1
    for count in sorted({1, *counts.tolist(), len(order)}):
        sensors = order[:count].tolist()
        yield without(prep, life, sensors)
        if count < len(order):
            share = _EARLIEST + (_LATEST - _EARLIEST) * turn
            yield without(prep, life, sensors, int(len(life.age) * share))


def _try(
    model: Filter,
    by_age: AgeFilter,
    allowance: Allowance,
    life: Life,
    views: Iterator[View],
    doubts_age: bool,
) -> Trial:
    horizon, parts = int(by_age.horizon), []
    grid = np.unique(_rows(life, 2 * _CHECKS))
    whole = backtest(model, life, horizon, grid)
    for view in views:
        later = np.flatnonzero(grid >= view.start)
        later = later[:: -(1 + (len(later) - 1) // _CHECKS) or 1][::-1]
        rows = grid[later] - (len(life.age) - len(view.life.age))
        places, sizes = allowance.gaps(view.seen(rows), np.arange(len(rows)), doubts_age)
        hidden = backtest(model, view.life, horizon, rows[places])
        forecasts = hidden, by_age.at(view.life.age[rows[places]]), whole[later[places]]
        parts.append((sizes, *map(np.sqrt, forecasts)))
    return Trial(*map(np.concatenate, zip(*parts, strict=True)))


def _fit_gap(trial: Trial, gap: Gap, zones: np.ndarray, lives: int) -> np.ndarray:
    """[SIZES, zones, 4]: the centre by least squares, then the errors that its range needs."""
    table = np.zeros((len(SIZES), len(zones), 4))
    sizes, hidden, by_age, whole = (part[trial.sizes[:, gap] > 0] for part in trial)
    if not len(sizes):
        return table
    by_size, by_zone = _nearness(sizes[:, gap], SIZES), _nearness(hidden[:, P50], zones)
    cells = [(j, k) for j in range(1, len(SIZES)) for k in range(len(zones))]
    weights = {(j, k): (by_size[j] + 1e-4) * (by_zone[k] + _SHARED) for j, k in cells}
    apart, miss = mean(by_age - hidden), mean(whole - hidden)
    for cell, own in weights.items():
        # Which way a forecast errs without a sensor depends on the sensor, so no shift fits all.
        table[cell][:2] = _centre(apart, miss, own / own.sum(), shifts=gap < Gap.STOPPED)
    weight, shift = np.einsum("jn,kn,jkf->fn", by_size, by_zone, table[..., :2])[..., None]
    roots = hidden + weight * (by_age - hidden) + shift
    # The errors are themselves estimates, from about two independent ones a life.
    doubt = stats.t.ppf(LEVELS[P95], 2 * lives) / NORMAL_LEVELS[P95]
    for field, level, side in ((2, P05, -1), (3, P95, 1)):
        beyond = np.maximum(side * (whole - roots[:, P50, None]), 0.0)
        reach = roots[:, level, None] - roots[:, P50, None]
        needed = np.sqrt(np.maximum(beyond**2 - reach**2, 0.0)).ravel() / NORMAL_LEVELS[P95]
        order = np.argsort(needed)
        for cell, own in weights.items():
            held = np.cumsum(np.outer(own, WEIGHTS).ravel()[order])
            place = np.searchsorted(held, LEVELS[P95] * held[-1])
            table[cell][field] = doubt * needed[order[place]]
    return table


def _nearness(values: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """[knots, values] the weights of linear interpolation."""
    return np.array([np.interp(values, knots, row) for row in np.eye(len(knots))])


def _centre(
    apart: np.ndarray, miss: np.ndarray, weights: np.ndarray, shifts: bool
) -> tuple[float, float]:
    """Fit miss ≈ weight × apart + shift by least squares, and return the weight and the shift."""
    centred = apart - shifts * (weights @ apart)
    weight = float(np.clip(weights @ (centred * miss) / (weights @ centred**2 + 1e-12), 0.0, 1.0))
    return weight, shifts * float(weights @ (miss - weight * apart))
