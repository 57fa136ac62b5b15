"""The verdict on a fleet that seldom fails: does the model find the assets at risk, and how many?"""

from typing import Any

import numpy as np
from scipy import stats

from wearline.text.figures import period
from wearline_trainer.scoring import verdict
from wearline_trainer.scoring.chance import ENOUGH_FAILURES, beyond_chance
from wearline_trainer.scoring.verdict import Finding, Ruling, Scores, Verdict
from wearline_trainer.scoring.wording import count, number, percent

_USEFUL_AUC = 0.6
_MOST_MISCOUNT = 1.3  # The failures expected and seen may differ by this factor, or by chance.
_MOST_MISSED = 0.5  # Many rare failures give no sign, so finding half of them is worth much.
_INSPECT = "Inspect an asset that gets an alert before you replace it."
_RULINGS = (
    Ruling(
        "costly",
        "It finds the assets at risk, but replacing on its alerts cost more than waiting.",
        _INSPECT,
    ),
    Ruling(
        "misses_failures",
        "It finds assets at risk, but most failures came with no warning.",
        "Do not count on an alert before a failure.",
    ),
    Ruling("unproven", "It finds the assets at risk, but no saving is shown.", _INSPECT),
    Ruling(
        "overconfident",
        "It finds the assets at risk, but its percentages are off.",
        "Go by its order of risk, and not by its percentages.",
    ),
    Ruling("worth_using", "This model is worth using.", "See first to the assets most at risk."),
)


def judge_risk(scores: Scores, caution: str) -> Verdict:
    ours, floor = scores["risk"][0], (scores["age_only"]["risk"] or [{}])[0]
    if ours["auc"] is None:
        return verdict.CANNOT_JUDGE.on(
            f"It expected {ours['expected']:.1f} failures, and {ours['seen']:,} came. To judge its "
            f"ranking takes failures, and assets that were watched for {_period(scores)} without one."
        )
    basis = (
        f"On {count(scores['failures'], 'failure', 'failures')} among {scores['lives']:,} lives that "
        "it was not trained on"
    )
    evidence = (
        f"{basis}, it gave an asset that failed within {_period(scores)} a higher risk than one "
        f"that did not {percent(ours['auc'])} of the time. Age alone manages "
        f"{percent(floor.get('auc'))}, and a coin 50 %."
        if scores["beyond_chance"]["ranking"]
        else f"{basis}, it was not clearly better than age alone, or a coin, at picking the assets "
        f"that failed within {_period(scores)}."
    )
    findings = [_calibration(ours), *_alerts(scores), *([Finding(caution)] if caution else [])]
    if scores["failures"] < ENOUGH_FAILURES:
        return verdict.TOO_FEW.on(evidence, findings)
    if ours["auc"] < max(_USEFUL_AUC, floor.get("auc") or 0):
        return verdict.NO_BETTER.on(evidence, findings)
    if not scores["beyond_chance"]["ranking"]:
        return verdict.MAY_BE_CHANCE.on(evidence, findings)
    return verdict.by_gravest_flaw(evidence, findings, {one.key: one for one in _RULINGS})


def cost_over_waiting(scores: Scores, rule: dict[str, Any]) -> float | None:
    """The cost of replacing every alerted asset, as a multiple of waiting for the failures."""
    planned, failure = (scores["costs"][key] for key in ("planned", "failure"))
    waiting = scores["failures"] * failure
    return (rule["alerted"] * planned + rule["missed"] * failure) / waiting if waiting else None


def is_cost_clear(scores: Scores, rule: dict[str, Any]) -> bool:
    """Whether `cost_over_waiting` is more than chance. Only the alerted assets make a difference."""
    caught, missed, lives = rule["caught"], rule["missed"], np.arange(scores["lives"])
    planned, failure = (scores["costs"][key] for key in ("planned", "failure"))
    extra = planned * (lives < rule["alerted"]) - failure * (lives < caught)
    return beyond_chance(lambda kept: extra[kept].mean(), lives < caught + missed)


def _period(scores: Scores) -> str:
    return period(scores["risk"][0]["within"], scores["unit"])


def _calibration(found: dict[str, Any]) -> Finding:
    expected, seen = found["expected"], found["seen"]
    text = f"Its risks added up to {expected:,.1f} failures, and {seen:,} came"
    low, high = stats.poisson.interval(0.95, max(expected, 1e-9))
    if low <= seen <= high or 1 / _MOST_MISCOUNT <= seen / max(expected, 1e-9) <= _MOST_MISCOUNT:
        return Finding(f"{text}.")
    side = "low" if seen > expected else "high"
    return Finding(f"{text}: its risks are too {side} for this fleet.", "overconfident")


def _alerts(scores: Scores) -> list[Finding]:
    if not scores["alerts"]:
        return []
    best = max(scores["alerts"], key=lambda rule: rule["caught"])
    ahead = f", usually {number(best['lead_time'])} {scores['unit']} ahead" * bool(best["caught"])
    warned = (
        f"The alert {best['rule']} went to {count(best['alerted'], 'asset', 'assets')}. It warned "
        f"of {best['caught']:,} of the failures{ahead}, and missed {best['missed']:,}."
    )
    if best["caught"] and not scores["beyond_chance"]["ranking"]:
        warned += " An alert by age alone may do as well."
    cheapest = min(scores["alerts"], key=lambda rule: cost_over_waiting(scores, rule) or 1.0)
    acting = f"replacing every asset at its {cheapest['rule']} alert"
    ratio, is_clear = cost_over_waiting(scores, cheapest) or 1.0, is_cost_clear(scores, cheapest)
    too_many = best["missed"] > _MOST_MISSED * scores["failures"]
    return [
        Finding(warned, "misses_failures" if too_many else None),
        verdict.cost_finding(scores, acting, "waiting for the failures", ratio, is_clear),
    ]
