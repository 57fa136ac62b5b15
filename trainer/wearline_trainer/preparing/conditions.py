"""Operating conditions: regimes where they take a few values, a regression where they do not."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from wearline.errors import InputError
from wearline_trainer.preparing.rows import Rows

_MOST_LEVELS = 12  # a condition with more distinct levels is treated as continuous
_MOST_REGIMES = 24  # each has its own means and scales, which need rows and fill the bundle
_LEAST_ROWS = 30  # a regime needs this many rows to estimate its mean and scale
_TIGHT = 0.1  # a level's spread must be under this share of the gap to the next level
_CURVE_LEVELS = 3  # a parabola fits this many levels exactly, and says nothing of others
_MOST_ALONE = 0.2  # the share of lives that may be alone at their level
_OWN_SCALE_LIVES = 5  # a regime seen in fewer lives takes the fleet's scale
_NEGLIGIBLE = 0.01  # a condition that explains less of a sensor's variance is ignored
# Pure noise has this share of its variance between lives, when each life has 20 readings.
_BETWEEN_LIVES = 0.05
# The ridge penalty, as a share of a condition's variance. Without it, a set point and its measured
# value get huge effects of opposite sign, which turn a small difference between the two into a
# large one in the sensors.
_RIDGE = 1e-3


def _levels(column: np.ndarray) -> np.ndarray | None:
    """The few values that a column sits at, or None if it moves freely."""
    values = np.sort(column[~np.isnan(column)])
    values = values[len(values) // 500 : len(values) - len(values) // 500]
    if len(values) < 2 * _LEAST_ROWS or values[0] == values[-1]:
        return None
    gaps = np.diff(values)
    widest, found = np.argsort(-gaps, kind="stable")[: _MOST_LEVELS - 1], None
    for count in range(1, len(widest) + 1):
        groups = np.split(values, np.sort(widest[:count]) + 1)
        gap, width = gaps[widest[count - 1]], max(group.std() for group in groups)
        if gap > 0 and width < _TIGHT * gap and min(map(len, groups)) >= _LEAST_ROWS:
            found = np.array([np.median(group) for group in groups])
    return found


def _seldom_repeated(level: np.ndarray, life: np.ndarray) -> bool:
    """Whether many lives ran at a level of their own, so that a new asset probably will too."""
    known = pd.DataFrame({"level": level, "life": life}).drop_duplicates()
    lives = known["level"].value_counts()
    return len(lives) > _CURVE_LEVELS and (lives == 1).sum() > _MOST_ALONE * len(known)


def label_regimes(
    conditions: np.ndarray, life: np.ndarray | None = None, worded: Mapping[int, str] = {}
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's regime or −1, and the regimes' values, with NaN for continuous conditions.

    `worded` maps the column of each condition that is given in words to its name. The codes of
    words have no order, so each code is a level.
    """
    labels, regimes = np.zeros(len(conditions), int), np.full((1, conditions.shape[1]), np.nan)
    for k in sorted(range(conditions.shape[1]), key=lambda k: k not in worded):
        column = conditions[:, k]
        levels = np.unique(column) if k in worded else _levels(column)
        if levels is None:
            continue
        level = np.abs(column[:, None] - levels).argmin(axis=1)
        known = (labels >= 0) & (
            np.abs(column - levels[level]) < min(np.diff(levels), default=1.0) / 2
        )
        if life is not None and k not in worded and _seldom_repeated(level[known], life[known]):
            continue
        pairs = np.where(known, labels * len(levels) + level, -1)
        codes, counts = np.unique(pairs[known], return_counts=True)
        codes = codes[counts >= _LEAST_ROWS]
        common = np.isin(pairs, codes)
        if len(codes) <= _MOST_REGIMES and common.sum() >= 0.99 * known.sum():
            labels = np.where(common, np.searchsorted(codes, pairs), -1)
            regimes = regimes[codes // len(levels)]
            regimes[:, k] = levels[codes % len(levels)]
        elif k in worded:
            raise InputError(
                f"--conditions {worded[k]}: the conditions in words may have {_MOST_REGIMES} "
                f"combinations, each with at least {_LEAST_ROWS} readings; name fewer"
            )
    return labels, regimes


def discover_conditions(rows: Rows) -> tuple[str, ...]:
    """Find columns that switch between a few set values, show no wear, and shift most sensors."""
    frame, found = pd.DataFrame(rows.sensors), list[int]()
    for k, column in enumerate(rows.sensors.T):
        labels = label_regimes(column[:, None])[0]
        hops = np.mean(np.diff(labels)[np.diff(rows.life) == 0] != 0) if labels.max() > 0 else 0
        if hops * len(labels) < 5 * len(rows.ends):
            continue
        rest = frame - frame.groupby(labels).transform("mean")
        moves_most = (rest.var() < 0.5 * frame.var()).drop(k).mean() > 0.5
        steady = rest[k].std() < 1e-9 * frame[k].std() or abs(rest[k].autocorr()) < 0.05
        threshold = rows.schema.threshold
        if moves_most and steady and not (threshold and threshold.column == rows.schema.sensors[k]):
            found.append(k)
    chosen = _best_few(frame, found) if len(found) < frame.shape[1] else []
    return tuple(rows.schema.sensors[k] for k in sorted(chosen))


def _best_few(frame: pd.DataFrame, candidates: list[int]) -> list[int]:
    """Keep only candidates that explain much more variance, as coarse sensors also have levels."""
    others = frame.drop(columns=candidates)

    def unexplained(columns: list[int]) -> float:
        labels = label_regimes(frame[columns].to_numpy())[0]
        return float(
            ((others - others.groupby(labels).transform("mean")).var() / others.var()).median()
        )

    chosen, left = list[int](), 1.0
    for _ in candidates:
        share, best = min((unexplained([*chosen, k]), k) for k in candidates if k not in chosen)
        if share > 0.6 * left:
            break
        chosen, left = [*chosen, best], share
    return chosen


def fit_conditions(
    rows: Rows, logs: np.ndarray, center: np.ndarray
) -> tuple[dict[str, Any], np.ndarray]:
    """The preparation's fields, and the standardised sensors [n, sensors]."""
    values = rows.sensors.copy()
    values[:, logs > 0] = np.log(values[:, logs > 0])
    conditions = rows.conditions - center[len(logs) :][: len(rows.schema.conditions)]
    worded = {rows.schema.conditions.index(name): name for name, _ in rows.schema.words}
    labels, regimes = label_regimes(conditions, rows.life, worded)
    discrete = ~np.isnan(regimes[0])
    spread = pd.DataFrame(conditions).std().fillna(0.0).to_numpy()
    typical = np.abs(center[len(logs) :][: len(spread)])
    scales = np.where(spread > 0, spread, np.where(typical > 0, 0.02 * typical, 1.0))
    free = np.nan_to_num(conditions / scales) * ~discrete
    radius = 1.5 * np.sqrt((free**2).sum(axis=1).max()) + 2.0
    for k in np.flatnonzero(discrete):  # a third of the way to another level is unfamiliar
        scales[k] = min(np.diff(np.unique(regimes[:, k])), default=1.0) / (3 * radius)

    slopes, curves = _regress(values, free, labels, rows.share_of_life)
    shift = free @ slopes + free**2 @ curves
    effect = free.var(axis=0)[:, None] * (slopes**2 + 2 * curves**2)
    variance = pd.DataFrame(values).var().to_numpy()
    optional = ~discrete & ~(effect > _NEGLIGIBLE * variance).any(axis=1)
    means, spreads = _regime_moments(values - shift, labels, rows.life, len(regimes))
    if discrete.any() and not worded and (np.abs(regimes / scales)[:, discrete] < 1).all(1).any():
        # A condition that never arrives is taken to be at its center. Here that is a known regime,
        # so the condition is optional if the regimes make no difference to the sensors.
        explained = pd.DataFrame(means[labels[labels >= 0]]).var().to_numpy()
        if not (explained > _NEGLIGIBLE * variance).any():
            optional |= discrete & _is_alike_in_all_lives(conditions, rows.life)
    standardised = (values - shift - means[labels]) / spreads[labels]
    standardised[labels < 0] = np.nan
    fields = {
        "condition_scales": scales,
        "optional": optional.astype(float),
        "regimes": np.nan_to_num(regimes / scales),
        "means": means,
        "scales": spreads,
        "slopes": slopes,
        "curves": curves,
        "radius": float(radius),
    }
    return fields, standardised


def _is_alike_in_all_lives(conditions: np.ndarray, life: np.ndarray) -> np.ndarray:
    """Whether each condition has the same mean in every life, as coarsely recorded noise does."""
    frame = pd.DataFrame(conditions)
    return (frame.groupby(life).transform("mean").var() < _BETWEEN_LIVES * frame.var()).to_numpy()


def _regress(
    values: np.ndarray, free: np.ndarray, labels: np.ndarray, share: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Regress the sensors on the conditions and on age, so that wear is not taken for an effect."""
    count = free.shape[1]
    effects = np.zeros((2 * count, values.shape[1]))
    if free.any():
        design = np.c_[free, free**2, share, share**4, np.eye(labels.max() + 1)[labels]]
        for s, column in enumerate(values.T):
            known = ~np.isnan(column) & (labels >= 0)
            x = design[known]
            ridge = _RIDGE * len(x) * (np.arange(x.shape[1]) < 2 * count)
            gram = x.T @ x + np.diag(ridge + 1e-6)
            effects[:, s] = np.linalg.solve(gram, x.T @ _centred(column[known]))[: 2 * count]
    return effects[:count], effects[count:]


def _centred(values: np.ndarray) -> np.ndarray:
    """Centre the values and clip outliers, so that a few spikes do not set the scale."""
    if not len(values):
        return values
    low, middle, high = np.quantile(values, [0.01, 0.5, 0.99])
    reach = high - low if high > low else np.inf
    return np.clip(values, low - reach, high + reach) - middle


def _regime_moments(
    values: np.ndarray, labels: np.ndarray, life: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    means, spreads = np.zeros((2, count, values.shape[1]))
    for regime in range(count):
        for s, column in enumerate(values[labels == regime].T):
            known = column[~np.isnan(column)]
            if len(known):
                tamed = _centred(known)
                means[regime, s], spreads[regime, s] = np.median(known) + tamed.mean(), tamed.std()
    sizes = np.bincount(labels[labels >= 0], minlength=count)
    pooled = np.sqrt(sizes @ spreads**2 / sizes.sum())
    pooled[pooled == 0] = 1.0
    lives = np.array([len(np.unique(life[labels == regime])) for regime in range(count)])
    own = (lives[:, None] >= _OWN_SCALE_LIVES) & (spreads > 0.05 * pooled)
    return means, np.where(own, spreads, pooled)
