"""Landmarks: the moments at which an asset was watched, its inputs then, and what followed.

An asset has none before it was first seen, so it is at risk only from that age (late entry).
"""

from typing import NamedTuple

import numpy as np

from wearline.models.base import Steps
from wearline.models.hazard import Channels, Tracker
from wearline_trainer.lives import Fleet
from wearline_trainer.scoring.risk import Outcomes

_MOST_ROWS = 12_000  # for failed lives, and again for the others; neighbouring rows add little
_METER_SHARE = 0.8  # a counter that grows in more than this share of steps is a meter
_LEAST_PATIENCE = 5.0  # steps


class Landmarks(NamedTuple):
    """The landmarks of a fleet, in order of life and age. Times are in steps."""

    inputs: np.ndarray  # [n, inputs]
    silent: np.ndarray  # the time since the inputs were last updated
    life: np.ndarray
    age: np.ndarray
    remaining: np.ndarray  # until the failure, or the end of the record
    failed: np.ndarray
    weight: np.ndarray  # the time that each stands for

    def at(self, rows: np.ndarray) -> "Landmarks":
        return Landmarks(*(part[rows] for part in self))

    def outcomes(self, step: float) -> Outcomes:
        return Outcomes(self.life, self.age * step, self.remaining * step, self.failed)

    def thinned(self) -> "Landmarks":
        """Keep a reweighted sample of the landmarks, favouring those that are near a failure."""
        chance = np.where(self.failed, 1 / np.sqrt(1 + self.remaining), 1.0)
        for side in (self.failed, ~self.failed):
            few = side.sum() <= _MOST_ROWS
            chance[side] = 1.0 if few else chance[side] * _MOST_ROWS / chance[side].sum()
        chance = np.minimum(chance, 1.0)
        kept = np.flatnonzero(np.diff(np.floor(np.cumsum(chance)), prepend=0) > 0)
        return self._replace(weight=self.weight / chance).at(kept)


def all_channels(fleet: Fleet) -> Channels:
    """A channel for every sensor and condition."""
    values = np.concatenate([np.c_[life.values, life.duty] for life in fleet.lives])
    ages = np.concatenate([life.age for life in fleet.lives])
    gaps = [np.diff(ages[~np.isnan(column)]) for column in values.T]
    usual = np.array([np.median(own[own > 0]) if (own > 0).any() else 1.0 for own in gaps])
    counts = np.zeros(values.shape[1])
    counts[: len(fleet.counts)] = fleet.counts
    # Damage that a counter has shown is still there when it falls silent.
    patience = np.where(counts > 0, fleet.horizon, np.maximum(3 * usual, _LEAST_PATIENCE))
    return Channels(
        width=len(counts), columns=np.arange(len(counts)), counts=counts, patience=patience
    )


def gather(fleet: Fleet, channels: Channels) -> Landmarks:
    """A landmark for each step, made by the agent's code, except at the very end of a life."""
    life = np.repeat(np.arange(len(fleet.lives)), [len(one.age) for one in fleet.lives])
    index, age, values, signal, duty = (
        np.concatenate([getattr(one, name) for one in fleet.lives])
        for name in ("index", "age", "values", "signal", "duty")
    )
    rows, first = np.arange(len(life)), np.diff(life, prepend=-1) > 0
    tracker, unused = Tracker(channels), np.zeros(len(rows), np.int64)
    states = tuple(np.tile(part, (len(rows), 1)) for part in tracker.fresh())
    source = np.where(first, rows, rows - 1)
    tracker.update(states, Steps(source, rows, unused, index, unused, age, values, signal, duty))
    remaining = fleet.ends[life] - age
    until_next = np.where(np.r_[first[1:], True], np.inf, np.diff(age, append=0.0))
    usual = np.median(until_next[np.isfinite(until_next)]) if (~first).any() else 1.0
    inputs = tracker.inputs(states, rows)
    # The growth of a meter, such as running hours, only tells how long it was watched, so drop it.
    growth = inputs[:, 1 + len(channels.columns) :]
    growth[:, (channels.counts > 0) & ((growth > 0).mean(axis=0) > _METER_SHARE)] = 0.0
    if not fleet.knows_age:
        inputs[:, 0] = 0.0  # a constant gets no effect
    silent, weight = age - states[0][:, 1], np.full(len(rows), max(usual, 1.0))
    found = Landmarks(inputs, silent, life, age, remaining, fleet.failed[life], weight)
    return found.at(remaining > 1e-9)
