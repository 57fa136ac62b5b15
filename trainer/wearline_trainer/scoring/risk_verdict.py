"""The verdict on a fleet that seldom fails: does the model find the assets at risk, and how many?"""

from typing import Any

from scipy import stats

from wearline.text.figures import period
from wearline_trainer.scoring import verdict
from wearline_trainer.scoring.verdict import ENOUGH_FAILURES, FLAWS, Finding, Scores, Verdict
from wearline_trainer.scoring.wording import count, number, percent, relative_to

_USEFUL_AUC = 0.6
_MOST_MISCOUNT = 1.3  # The failures expected and seen may differ by this factor, or by chance.
_MOST_MISSED = 0.5  # Many rare failures give no sign, so finding half of them is worth much.
_HEADLINES = FLAWS | {
    "costly": "It finds the assets at risk, but replacing on its alerts cost more than waiting.",
    "misses_failures": "It finds assets at risk, but most failures came with no warning.",
    "overconfident": "It finds the assets at risk, but its percentages are off.",
}


def judge_risk(scores: Scores, beats_age: bool, caution: str) -> Verdict:
    ours, floor = scores["risk"][0], (scores["age_only"]["risk"] or [{}])[0]
    if ours["auc"] is None:
        reason = (
            f"It expected {ours['expected']:.1f} failures, and {ours['seen']:,} came. To judge its "
            f"ranking takes failures, and assets that were watched for {_period(scores)} without one."
        )
        return Verdict("unproven", "Cannot be judged yet.", reason)
    evidence = (
        f"On {count(scores['failures'], 'failure', 'failures')} among {scores['lives']:,} lives that "
        f"it was not trained on, it gave an asset that failed within {_period(scores)} a higher risk "
        f"than one that did not {percent(ours['auc'])} of the time. Age alone manages "
        f"{percent(floor.get('auc'))}, and a coin 50 %."
    )
    findings = [_calibration(ours), *_alerts(scores), *([Finding(caution)] if caution else [])]
    if scores["failures"] < ENOUGH_FAILURES:
        return Verdict("unproven", "Too few failures to be sure.", evidence, findings)
    if ours["auc"] < max(_USEFUL_AUC, floor.get("auc") or 0):
        return Verdict("no_better", "Not worth using over age alone.", evidence, findings)
    if not beats_age:
        reason = f"{evidence} With so few failures, that could be chance."
        return Verdict("unproven", "Promising, but not proven.", reason, findings)
    return verdict.by_gravest_flaw(_HEADLINES, evidence, findings)


def cost_over_waiting(scores: Scores, rule: dict[str, Any]) -> float | None:
    """The cost of replacing every alerted asset, as a multiple of waiting for the failures."""
    planned, failure = (scores["costs"][key] for key in ("planned", "failure"))
    waiting = scores["failures"] * failure
    return (rule["alerted"] * planned + rule["missed"] * failure) / waiting if waiting else None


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
    cheapest = min(scores["alerts"], key=lambda rule: cost_over_waiting(scores, rule) or 1.0)
    change = relative_to(cost_over_waiting(scores, cheapest))
    cost = (
        f"Replacing every asset at its {cheapest['rule']} alert would have cost {change} "
        "waiting for the failures, if a failure costs "
        f"{scores['costs']['failure'] / scores['costs']['planned']:.3g} times a planned repair."
    )
    too_many = best["missed"] > _MOST_MISSED * scores["failures"]
    return [
        Finding(warned, "misses_failures" if too_many else None),
        Finding(cost, "costly" if "more" in change else None),
    ]
