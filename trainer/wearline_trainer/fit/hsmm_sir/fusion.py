"""Fit the `fused` health index."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pywt
from scipy import signal, special

from wearline.errors import InputError
from wearline.features.fused import WINDOW, FusedIndex
from wearline_trainer.lives import Life, shares_of_life

WAVELET, LEVELS = "db4", 3  # this and the next two values are the paper's
_SENSORS = 5
_VARIANCE_KEPT = 0.97
_PASS_ALL = np.array([1.0, 0.0, 0.0, 1.0, 0.0, 0.0])


def run_index(index: FusedIndex, life: Life) -> np.ndarray:
    """The index and its second difference [steps, 2], by the agent's code."""
    rows = np.zeros(len(life.index), np.int64)
    windows, memory = (part[None].copy() for part in index.fresh())
    return index.update(windows, memory, (rows, rows, np.diff(life.index, prepend=0)), life.values)


def newest_sample_transform() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The coefficients that the newest sample depends on: analysis rows, weights, and levels."""
    bands = pywt.wavedec(np.eye(WINDOW), WAVELET, level=LEVELS, axis=0)
    sizes = [len(band) for band in bands]
    units = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
    synthesis = pywt.waverec(units, WAVELET, axis=0)[WINDOW - 1]
    used = np.abs(synthesis) > 1e-12
    levels = np.repeat([0, *range(LEVELS, 0, -1)], sizes)  # 0 is the approximation
    return np.concatenate(bands)[used], synthesis[used], levels[used]


def entropy_weights(values: np.ndarray) -> np.ndarray:
    """Weigh sensors by the entropy method: the less even its values, the more a sensor counts."""
    frame = pd.DataFrame(values)
    scaled = (frame - frame.min()) / (frame.max() - frame.min())
    entropy = special.entr((scaled / scaled.sum()).fillna(0.0)).sum() / np.log(
        frame.count().clip(2)
    )
    spread = (1 - entropy).where(frame.nunique() > 1, 0.0).to_numpy()
    return spread / max(spread.sum(), 1e-300)


def _noise_by_level(lives: list[Life], sensor: int) -> np.ndarray:
    """The noise at each wavelet level, finest first, from the median size of its details."""
    series = np.concatenate([life.values[:, sensor] for life in lives])
    series = np.resize(series[~np.isnan(series)], max(np.isfinite(series).sum(), WINDOW))
    details = pywt.wavedec(series, WAVELET, level=LEVELS)[:0:-1]
    return np.array([np.median(np.abs(band)) / 0.6745 for band in details])


def _unfiltered_index(
    lives: list[Life], columns: np.ndarray, shrinkage: str, fusion: np.ndarray
) -> FusedIndex:
    """`hard` and `soft` set a threshold for each level; `fixed` uses the finest level's for all."""
    analysis, synthesis, levels = newest_sample_transform()
    noise = np.array([_noise_by_level(lives, sensor) for sensor in columns])
    by_level = np.c_[
        np.zeros(len(columns)), noise[:, [0] * LEVELS] if shrinkage == "fixed" else noise
    ]
    return FusedIndex(
        columns=columns,
        analysis=analysis.astype(np.float32),
        synthesis=synthesis,
        thresholds=by_level[:, levels] * np.sqrt(2 * np.log(WINDOW)),
        soft=shrinkage != "hard",
        lowpass=_PASS_ALL,
        fusion=fusion,
    )


def fit_fused_index(lives: list[Life], shrinkage: str, period: float) -> FusedIndex:
    """`period` is the shortest, in steps, that the low-pass filter lets through."""
    alone = np.array([[1.0, 0.0], [0.0, 0.0], [1.0, 0.0]])
    singles = [
        _unfiltered_index(lives, np.array([sensor]), shrinkage, alone)
        for sensor in range(lives[0].values.shape[1])
    ]
    clean = np.array(
        [np.concatenate([run_index(one, life)[:, 0] for life in lives]) for one in singles]
    ).T
    share = pd.Series(shares_of_life(lives))
    with np.errstate(all="ignore"):
        trend = pd.DataFrame(clean).corrwith(share).fillna(0.0).to_numpy()
    # Entropy sees how uneven a sensor is, not whether it follows wear, and depends on its sign.
    follows = np.abs(trend) >= 0.5 * np.abs(trend).max()
    weights = entropy_weights(clean * np.where(trend < 0, -1, 1)) * follows
    columns = np.argsort(-weights, kind="stable")[: min(_SENSORS, np.count_nonzero(weights))]
    if not len(columns):
        raise InputError("no sensor varies, so there is no health index; try --model age")

    frame = pd.DataFrame(clean[:, columns])
    mean, spread = frame.mean().to_numpy(), frame.std().to_numpy()
    variances, directions = np.linalg.eigh(frame.corr().fillna(0.0).to_numpy())
    variances, directions = variances[::-1], directions[:, ::-1]
    kept = 1 + np.searchsorted(np.cumsum(variances) / variances.sum(), _VARIANCE_KEPT)
    directions = directions * np.where(trend[columns] @ directions < 0, -1, 1)
    combination = directions[:, :kept] @ variances[:kept] / spread
    fused = np.nan_to_num(frame.to_numpy() - mean) @ combination
    loadings = frame.cov().fillna(0.0).to_numpy() @ combination
    fusion = np.zeros((3, len(columns) + 1))
    fusion[0] = np.r_[combination, -fused.min()] / np.ptp(fused)
    fusion[1:, :-1] = mean, loadings
    lowpass = signal.butter(2, min(2 / period, 0.9), output="sos")[0]
    return replace(_unfiltered_index(lives, columns, shrinkage, fusion), lowpass=lowpass)
