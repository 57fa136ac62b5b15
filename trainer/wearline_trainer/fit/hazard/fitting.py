"""From landmarks to the params of `hazard`: its intervals, its channels and their knots."""

from dataclasses import replace

import numpy as np
import pandas as pd

from wearline.errors import InputError
from wearline.models.hazard import Channels, HazardFilter, HazardParams, filled, ramps
from wearline_trainer.fit.hazard.landmarks import Landmarks
from wearline_trainer.fit.hazard.regression import exposures, fit_rates

_MOST_CHANNELS = 10  # the fit's time grows with the cube of this
_INTERVALS = 9
_KNOT_LEVELS = np.array([0.005, 0.3, 0.6, 0.85, 0.995])
# Each failure appears in every interval. Its weights add up to this: once for the effect that the
# intervals share, and once for how the effect differs among them.
_TIMES_COUNTED = 2.0


def fit_landmarks(rows: Landmarks, channels: Channels) -> HazardParams:
    rows = rows.at(rows.silent == 0)
    if not rows.failed.any():
        raise InputError("hazard needs lives that failed, with readings before the failure")
    rows = rows.thinned()
    edges = _edges(rows)
    events, times = exposures(rows.remaining, rows.failed, edges)
    # A failure lies in an interval as seen from as many landmarks as the interval is long.
    weights = rows.weight[:, None] / np.diff(edges) * _TIMES_COUNTED / (len(edges) - 1)
    events, times = events * weights, times * weights
    usual, failing = rows.weight / rows.weight.sum(), events.sum(axis=1) / events.sum()
    channels = _most_telling(channels, rows.inputs, usual, failing)
    inputs = inputs_of(channels, rows.inputs)
    mean, precision = _gaussian(inputs, usual)
    is_count = np.r_[False, channels.counts > 0, channels.counts > 0]
    knots = np.array(
        [_knots(*one, usual + failing) for one in zip(inputs.T, is_count, strict=True)]
    )
    base, rises = fit_rates(ramps(filled(inputs, mean, precision), knots), events, times)
    params = HazardParams(
        channels=channels,
        starts=edges[:-1],
        base=base,
        knots=knots,
        rises=rises.astype(np.float32),
        mean=mean,
        precision=precision,
    )
    index = HazardFilter(params, 1).log_rates(inputs).mean(axis=1)
    spread = np.sqrt(usual @ (index - usual @ index) ** 2)
    return replace(params, index_mean=usual @ index, index_scale=max(spread, 0.1))


def _edges(rows: Landmarks) -> np.ndarray:
    """The intervals' edges in whole steps, widening up to the longest wait for any failure."""
    reach = np.ceil(rows.remaining[rows.failed].max())
    first = min(max(2 * rows.weight.min(), reach / 60), reach)
    return np.unique(np.r_[0.0, np.geomspace(first, reach, _INTERVALS).round()])


def _most_telling(
    channels: Channels, inputs: np.ndarray, usual: np.ndarray, failing: np.ndarray
) -> Channels:
    """The channels whose level or growth is most often out of the ordinary before a failure."""
    ranks = pd.DataFrame(inputs[:, 1:]).rank(pct=True).fillna(0.5).to_numpy() - 0.5
    shifts = [
        np.abs((failing - usual) @ one) / np.maximum(one.std(axis=0), 1e-9)
        for one in (ranks, ranks**2)
    ]
    strength = np.reshape(shifts, (4, -1)).max(axis=0)
    kept = np.sort(np.argsort(-strength, kind="stable")[:_MOST_CHANNELS])
    return replace(
        channels, columns=kept, counts=channels.counts[kept], patience=channels.patience[kept]
    )


def inputs_of(channels: Channels, inputs: np.ndarray) -> np.ndarray:
    """Select the inputs of these channels from the inputs of all channels."""
    levels = 1 + channels.columns
    return np.ascontiguousarray(inputs[:, np.r_[0, levels, channels.width + levels]])


def _gaussian(inputs: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    known = ~np.isnan(inputs)
    shares = np.maximum(weights @ known, 1e-12)
    mean = weights @ np.nan_to_num(inputs) / shares
    # Gaps are zeroed and each input is rescaled, which keeps the covariance positive definite.
    centred = np.nan_to_num(inputs - mean) * np.sqrt(weights[:, None] / shares)
    covariance = centred.T @ centred
    variances = np.diag(covariance)
    return mean, np.linalg.inv(
        covariance + np.diag(np.where(variances > 1e-18, 0.02 * variances, 1))
    )


def _knots(values: np.ndarray, is_count: bool, weights: np.ndarray) -> np.ndarray:
    """Knots that span both usual and pre-failure values. A counter's first segment is 0 to 1."""
    known = values > np.log(2) if is_count else ~np.isnan(values)
    if not known.any():
        return np.r_[0.0, np.full(len(_KNOT_LEVELS) - 1, np.log(2) * is_count)]
    order = np.argsort(values[known], kind="stable")
    shares = np.cumsum(weights[known][order]) / weights[known].sum()
    knots = values[known][order][shares.searchsorted(_KNOT_LEVELS)]
    if is_count and weights[values <= np.log(2)].sum() > 0.05 * weights.sum():
        knots = np.r_[0.0, np.log(2), knots[[1, 3, 4]]]
    return knots


def effects(params: HazardParams) -> np.ndarray:
    """[width] by how much each channel can move the near log rate; negative if it does so by falling."""
    near = params.rises[:, :, : -(-len(params.starts) // 2)].mean(axis=2)
    curves = np.c_[np.zeros(len(near)), near.cumsum(axis=1)][1:]
    spans, ends = (
        one.reshape(2, -1).sum(axis=0) for one in (np.ptp(curves, axis=1), curves[:, -1])
    )
    found = np.zeros(params.channels.width)
    found[params.channels.columns] = np.copysign(spans, ends)
    return found
