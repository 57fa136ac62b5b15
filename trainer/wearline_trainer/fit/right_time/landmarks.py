"""Training lives as the live filter decodes them, each step from its own past alone."""

from typing import NamedTuple

import numpy as np

from wearline.models.right_time.pool import Decoded, Pool
from wearline_trainer.fit.right_time.survival import Spells
from wearline_trainer.lives import Life
from wearline_trainer.scoring.backtest import states_at

_SHORTEST = 0.25  # steps; a spell must have some length


class Landmarks(NamedTuple):
    """One entry for every step of every life."""

    state: np.ndarray
    visits: np.ndarray  # earlier steps of this life in the same state
    covariates: np.ndarray
    to_failure: Spells  # from entering the state to failure
    dwell: Spells  # from entering the state until the filter reports a later one, or failure
    after: Spells  # from there to failure


def decode_life(pool: Pool, life: Life) -> Decoded:
    return pool.decode(*states_at(pool, life, 2**62, np.arange(len(life.index))))


def find_landmarks(pool: Pool, lives: list[Life]) -> Landmarks:
    state, visits, spent, covariates, left, in_state, moved, failed = (
        np.concatenate(part)
        for part in zip(*(_columns(decode_life(pool, life), life) for life in lives), strict=True)
    )

    def spells(entry: np.ndarray, length: np.ndarray, ended: np.ndarray) -> Spells:
        return Spells(entry, entry + np.maximum(length, _SHORTEST), ended)

    return Landmarks(
        state,
        visits,
        covariates,
        to_failure=spells(spent, left, failed),
        dwell=spells(spent, in_state, moved | failed),
        after=spells(np.zeros(len(state)), left - in_state, failed),
    )


def _columns(decoded: Decoded, life: Life) -> tuple[np.ndarray, ...]:
    visits, leaves = np.zeros(len(life.age), int), np.zeros(len(life.age))
    for state in np.unique(decoded.state):
        here = decoded.state == state
        visits[here] = np.arange(here.sum())
        later = np.where(decoded.state > state, life.age, np.inf)
        leaves[here] = np.minimum.accumulate(later[::-1])[::-1][here]
    left, in_state = life.end - life.age, np.minimum(leaves, life.end) - life.age
    outcome = (left, in_state, np.isfinite(leaves), np.full(len(left), life.failed))
    return decoded.state, visits, decoded.spent, decoded.covariates, *outcome
