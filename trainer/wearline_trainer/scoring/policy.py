"""Playing replacement policies over history, for their cost per unit of service.

Each life is one cycle, ended by the policy's replacement or by its failure, whichever is first.
A life whose record stops before either hands its weight on to the cycles that lasted longer
(Kaplan-Meier). What outlasts every record counts as a planned replacement at that age.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from wearline.monitor.decisions import Costs, replacement_times
from wearline_trainer.scoring.cases import Case
from wearline_trainer.scoring.chance import beyond_chance
from wearline_trainer.survival import kaplan_meier


class Outcome(NamedTuple):
    cost_rate: float
    failures: int
    replacements: int  # planned ones


def replacement_age(case: Case, costs: Costs) -> float:
    """When a planner who follows `replace_in` replaces this asset.

    Each reading sets a date. The order goes out a lead time ahead of it, unless a newer reading
    has moved it by then.
    """
    replace_in = replacement_times(case.quantiles, case.ages, costs)
    until_next_reading = np.diff(case.ages, append=np.inf)
    order = np.argmax(replace_in - costs.lead_time <= until_next_reading)
    return float(case.ages[order] + replace_in[order])


def play(ends: np.ndarray, failed: np.ndarray, replace_at: np.ndarray, costs: Costs) -> Outcome:
    """The outcome of replacing each life at the given age. Replacing at the failure is too late."""
    broke = failed & (ends <= replace_at)
    replaced = ~broke & (replace_at <= ends)
    lengths = np.minimum(ends, replace_at)
    weights = _cycle_weights(lengths, broke | replaced)
    service = weights @ lengths
    cost = weights @ np.where(broke, costs.failure, costs.planned)
    rate = cost / service if service > 0 else np.inf
    return Outcome(float(rate), int(broke.sum()), int(replaced.sum()))


def _cycle_weights(lengths: np.ndarray, finished: np.ndarray) -> np.ndarray:
    order = np.lexsort((~finished, lengths))
    hazard = finished[order] / np.arange(len(order), 0, -1)
    hazard[-1] = 1.0
    weights = np.empty(len(order))
    weights[order] = hazard * np.cumprod(np.r_[1.0, 1.0 - hazard[:-1]])
    return weights


def compare(cases: Sequence[Case], by_age: Sequence[Case], costs: Costs) -> dict[str, Any]:
    """The model's policy beside its rivals.

    `ratio` is the cost over that of perfect foresight, and `beyond_chance` says whether the cost
    clearly differs from the fixed interval's.
    """
    ends = np.array([case.end for case in cases])
    failed = np.array([case.failed for case in cases])
    interval = _best_interval(ends, failed, costs)
    plans = {
        "model": np.array([replacement_age(case, costs) for case in cases]),
        "age_only": np.array([replacement_age(case, costs) for case in by_age]),
        "fixed_interval": np.full(len(ends), interval),
        "run_to_failure": np.full(len(ends), np.inf),
        "perfect_foresight": np.where(failed, np.nextafter(ends, 0.0), np.inf),
    }
    outcomes = {name: play(ends, failed, plan, costs) for name, plan in plans.items() if len(plan)}
    least = outcomes["perfect_foresight"].cost_rate
    policies = {
        name: outcome._asdict()
        | {
            "ratio": outcome.cost_rate / least,
            "beyond_chance": name != "fixed_interval"
            and _differs_from_fixed(ends, failed, plans[name], interval, costs),
        }
        for name, outcome in outcomes.items()
    }
    policies["fixed_interval"]["interval"] = interval
    return policies


def _differs_from_fixed(
    ends: np.ndarray, failed: np.ndarray, plan: np.ndarray, interval: float, costs: Costs
) -> bool:
    """Whether the plan clearly costs more, or less, than the interval that hindsight chose.

    Hindsight can only favour the interval. So a saving over it stands as it is, but a loss must
    also hold when the interval is chosen again, since a lucky shortest life may be all of its lead.
    """

    def log_ratio(kept: np.ndarray, choose_again: bool) -> float:
        lives = ends[kept], failed[kept]
        fixed = np.full(kept.sum(), _best_interval(*lives, costs) if choose_again else interval)
        own, rival = (play(*lives, ages, costs).cost_rate for ages in (plan[kept], fixed))
        return float(np.log(np.divide(own, rival)))

    with np.errstate(all="ignore"):
        loses = log_ratio(np.ones(len(ends), bool), False) > 0
    return beyond_chance(lambda kept: log_ratio(kept, loses), failed)


def _best_interval(ends: np.ndarray, failed: np.ndarray, costs: Costs) -> float:
    """The cheapest fixed interval in hindsight. It ends just short of some failure, or never."""
    times, survival = kaplan_meier(ends, failed)
    before = np.r_[1.0, survival[:-1]]
    service, fails = np.cumsum(before * np.diff(times, prepend=0.0)), survival < before
    # Running to failure comes first, so that it wins a tie.
    candidates = np.r_[np.inf, np.nextafter(times[fails], 0.0)]
    cost = costs.failure - (costs.failure - costs.planned) * np.r_[survival[-1], before[fails]]
    with np.errstate(divide="ignore"):
        return float(candidates[np.argmin(cost / np.r_[service[-1], service[fails]])])
