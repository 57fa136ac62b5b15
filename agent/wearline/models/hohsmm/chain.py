"""The hidden chain: histories of the last few states, and how long each state lasts."""

from functools import cache
from typing import NamedTuple

import numpy as np

from wearline.models.base import Params, array

MAX_TRANSITIONS = 12_800  # as half floats, these fit in a bundle of 32 KiB
MAX_WORK = 20_000_000  # histories × horizon: the table that remaining life is worked out in
_TAIL = 1e-6  # the hazard is held constant once a dwell is as rare as this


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


class Chain:
    """The params that do not concern observations, checked and laid out for kernels."""

    def __init__(self, params: Params, horizon: int) -> None:
        self.initial = array(params, "initial", -1)
        states, order = len(self.initial), int(params["order"])
        if states < 2 or not 1 <= order <= 16:
            raise ValueError("the number of states or the order is out of range")
        histories = count_histories(states, order)
        if histories * states > MAX_TRANSITIONS or histories * horizon > MAX_WORK:
            raise ValueError("the chain has too many histories")
        lags, self.successor = list_histories(states, order)
        self.state = lags[:, 0].copy()

        transitions = array(params, "transitions", histories, states)
        transitions[np.arange(histories), self.state] = 0.0
        self.initial, self.transitions = _normalised(self.initial), _normalised(transitions)

        self.failure_state, self.reprieve = int(params["failure_state"]), float(params["reprieve"])
        if not (0 <= self.failure_state < states and 0 < self.reprieve <= 1):
            raise ValueError("the failure state or its reprieve is out of range")

        means, dispersions = array(params, "dwells", 2, states)
        if (means < 1).any() or (means > horizon).any() or (dispersions < 0).any():
            raise ValueError("a dwell time is out of range")
        hazards = [dwell_hazard(*pair, horizon) for pair in zip(means, dispersions, strict=True)]
        self.lengths = np.array([len(hazard) for hazard in hazards], np.int64)
        width = self.lengths.max()
        self.hazard = np.array([np.pad(one, (0, width - len(one)), "edge") for one in hazards])


def _normalised(weights: np.ndarray) -> np.ndarray:
    totals = weights.sum(axis=-1, keepdims=True)
    if (weights < 0).any() or (totals <= 0).any():
        raise ValueError("a probability is negative, or a state leads nowhere")
    return weights / totals
