"""Fit the `whitened` index: the generalised eigenproblem of total and noise covariance."""

import numpy as np
import pandas as pd
from scipy import linalg

from wearline.errors import InputError
from wearline.features.whitened import WhitenedIndex
from wearline_trainer.lives import Life, shares_of_life

_MOST_SENSORS = 96  # the noise covariance of more would not fit a bundle


def _covariance(values: np.ndarray) -> np.ndarray:
    """The pairwise covariance, so that gaps cost no whole rows, made positive definite."""
    complete = not np.isnan(values).any()
    matrix = np.cov(values.T) if complete else pd.DataFrame(values).cov().fillna(0.0).to_numpy()
    variances, directions = np.linalg.eigh(np.atleast_2d(matrix))
    floor = max(1e-5 * variances[-1], -2 * variances[0], 1e-12)
    return (directions * np.maximum(variances, floor)) @ directions.T


def _differences(values: np.ndarray) -> np.ndarray:
    """Each sensor's change since its own last value."""
    return values[1:] - pd.DataFrame(values).ffill().to_numpy()[:-1]


def fit_whitened_index(lives: list[Life], most: int) -> WhitenedIndex:
    values = np.concatenate([life.values for life in lives])
    changes = np.concatenate([_differences(life.values) for life in lives])
    sensors = values.shape[1]
    if len(changes) < 3 or not np.isfinite(changes).any():
        raise InputError("too few readings to tell wear from noise; try --model age")
    if sensors > _MOST_SENSORS:
        raise InputError(
            f"there are {sensors} sensors; choose {_MOST_SENSORS} or fewer by --sensors"
        )
    noise = (_covariance(changes) / 2).astype(np.float32)
    ratios, directions = linalg.eigh(_covariance(values), noise.astype(float))
    counts = np.isfinite(values).sum(axis=0)
    clear = 1.15 + 4 * np.sqrt(sensors / max(np.median(counts), 1))
    size = int(np.clip((ratios > clear).sum(), 1, most))
    # The components that are left out also move the sensors. They are added to the noise, or they
    # would pass for wear when a sensor is missing. With all sensors present this changes nothing.
    left_out = (noise @ directions * np.sqrt(np.maximum(ratios - 1, 0)))[:, :-size]
    directions = directions[:, ::-1][:, :size]
    mean = pd.DataFrame(values).mean().fillna(0.0).to_numpy()
    share = shares_of_life(lives)
    trend = (share - share.mean()) @ np.nan_to_num(values - mean) @ directions
    return WhitenedIndex(
        mean=mean,
        directions=directions * np.where(trend < 0, -1.0, 1.0),
        noise=(noise + left_out @ left_out.T).astype(np.float32),
        spreads=np.sqrt(ratios[::-1][:size]),
    )
