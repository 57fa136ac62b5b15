"""The hidden chain: histories of the last few states, and how long each state lasts."""

from functools import cache
from typing import Annotated, NamedTuple

import numpy as np

from wearline.formats.params import Array, Params, require
from wearline.formats.versioned import Versioned

MAX_TRANSITIONS = 12_800  # as half floats, these fit in a bundle of 32 KiB
MAX_WORK = 20_000_000  # histories × horizon: the table that remaining life is worked out in
_MAX_ORDER = 16  # bounds the work that a bundle can ask for
# The hazard is held constant once a dwell is as rare as this, which keeps its table short. Saved
# dwells are places in that table.
_TAIL: Versioned[float] = 1e-6


class Histories(NamedTuple):
    """Every run of `order` states without a self-transition, the newest first.

    The time before a life is filled with its first state. History c is that of a life that has
    only been in state c.
    """

    lags: np.ndarray  # [histories, order]
    successor: np.ndarray  # [histories, states]; for the history's own state, itself


def count_histories(states: int, order: int) -> int:
    return sum(states * (states - 1) ** lag for lag in range(order))


@cache
def list_histories(states: int, order: int) -> Histories:
    runs = [(state,) * order for state in range(states)]
    number = {run: i for i, run in enumerate(runs)}
    successor = []
    for run in runs:  # grows as new runs are met
        following = [run if state == run[0] else (state, *run[:-1]) for state in range(states)]
        for longer in following:
            if longer not in number:
                number[longer] = len(runs)
                runs.append(longer)
        successor.append([number[longer] for longer in following])
    return Histories(np.array(runs, np.int64), np.array(successor, np.int64))


def dwell_hazard(mean: float, dispersion: float, longest: int) -> np.ndarray:
    """P(D = d | D >= d) for d = 1, 2, ...; the last value holds from there on.

    D − 1 has mean m = `mean` − 1 and variance m + dispersion m²: Poisson at no dispersion, else
    negative binomial.
    """
    rate = max(mean - 1, 1e-3)
    count = np.arange(4 * longest + 200)
    ratios = rate * (1 + dispersion * count) / ((1 + dispersion * rate) * (count + 1))
    log_mass = np.concatenate([[0.0], np.cumsum(np.log(ratios))])
    log_survival = np.logaddexp.accumulate(log_mass[::-1])[::-1]
    length = np.count_nonzero(log_survival - log_survival[0] > np.log(_TAIL))
    return np.exp(log_mass - log_survival)[: min(length, longest)]


class ChainParams(Params):
    order: int
    # For `inspect` only: each lag's chance of mattering, and the number of its classes of states.
    inclusion: Annotated[np.ndarray, Array("lags")]
    classes: Annotated[np.ndarray, Array("order", dtype=np.int64)]
    initial: Annotated[np.ndarray, Array("states")]  # not normalised, nor are the transitions
    transitions: Annotated[np.ndarray, Array("histories", "states", stored=np.float16)]
    means: Annotated[np.ndarray, Array("states")]  # each state's mean health index
    variances: Annotated[np.ndarray, Array("states")]
    dwells: Annotated[np.ndarray, Array(2, "states")]  # means and dispersions; see `dwell_hazard`
    failure_state: int
    reprieve: float  # the chance that a stay in the failure state does not end the life

    def derived_lengths(self) -> dict[str, int]:
        # checked first, as counting histories loops over it
        require(1 <= self.order <= _MAX_ORDER, "order")
        return {"order": self.order, "histories": count_histories(len(self.initial), self.order)}

    def check(self) -> None:
        require(len(self.initial) >= 2, "initial", "has too few states")
        require(self.transitions.size <= MAX_TRANSITIONS, "transitions", "has too many histories")
        require((self.variances > 0).all(), "variances")
        require((self.dwells[0] >= 1).all() and (self.dwells[1] >= 0).all(), "dwells")
        require(0 <= self.failure_state < len(self.initial), "failure_state")
        require(0 < self.reprieve <= 1, "reprieve")

    @property
    def stages(self) -> np.ndarray:
        """Each state's stage, from 0: they rise with the index, but the failure state is last."""
        return np.argsort(
            np.argsort(np.arange(len(self.means)) == self.failure_state, kind="stable")
        )


class Chain:
    """The transitions and dwell times, laid out for kernels."""

    def __init__(self, params: ChainParams, horizon: int) -> None:
        histories, (means, dispersions) = len(params.transitions), params.dwells
        require(histories * horizon <= MAX_WORK, "transitions", "is too large for the horizon")
        require((means <= horizon).all(), "dwells", "is longer than the horizon")
        lags, self.successor = list_histories(len(params.initial), params.order)
        self.state = lags[:, 0].copy()
        self.failure_state, self.reprieve = params.failure_state, params.reprieve

        transitions = params.transitions.copy()
        transitions[np.arange(histories), self.state] = 0.0
        self.initial = _normalised(params.initial, "initial")
        self.transitions = _normalised(transitions, "transitions")

        hazards = [dwell_hazard(*pair, horizon) for pair in zip(means, dispersions, strict=True)]
        self.lengths = np.array([len(hazard) for hazard in hazards], np.int64)
        width = self.lengths.max()
        self.hazard = np.array([np.pad(one, (0, width - len(one)), "edge") for one in hazards])


def _normalised(weights: np.ndarray, field: str) -> np.ndarray:
    totals = weights.sum(axis=-1, keepdims=True)
    require((weights >= 0).all() and (totals > 0).all(), field, "is negative, or sums to zero")
    return weights / totals
