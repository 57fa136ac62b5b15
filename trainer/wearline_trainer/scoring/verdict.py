"""Whether a model is worth using, in plain words. Every figure in them is one of the tables'."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from wearline.formats.bundle import Bundle
from wearline.formats.summary_words import short_records_caution
from wearline_trainer.scoring import metrics
from wearline_trainer.scoring.cases import Case
from wearline_trainer.scoring.wording import count, number, percent, relative_to

ENOUGH_FAILURES = 5  # Resampling fewer failures says next to nothing.
USEFUL_GAIN = 0.1  # The sensors must save this share of the age-only CRPS.
LEAST_COVERAGE = 0.75  # The 90 % range may cover this little by chance, in a small fleet.
MOST_OUTLIVED = 0.15  # Survivors may pass the range's upper end this often; 5 % is due.
MOST_MISSED = 0.2  # This share of the failures may come with no alert standing.
RESAMPLES = 2000  # The 5 % tail then rests on 100 of them.

Scores = dict[str, Any]  # see Evaluation.scores

# The headline for each flaw, with the gravest first.
FLAWS = {
    "costly": "Better forecasts than age gives, but following them cost more.",
    "misses_failures": "Useful, but too many failures came with no warning.",
    "overconfident": "Useful, but too sure of itself.",
    "short_records": "Useful so far, but not proven on long lives.",
}


class Finding(NamedTuple):
    text: str
    flaw: str | None = None  # a key of a verdict, if this speaks against the model


class Verdict(NamedTuple):
    key: str
    headline: str
    reason: str
    findings: Sequence[Finding] = ()

    @property
    def lines(self) -> list[str]:
        return [f"{self.headline} {self.reason}", *(f"- {one.text}" for one in self.findings)]


def not_validated(failures: int, bundle: Bundle) -> Verdict:
    which = f"All {failures:,} failures" if failures > 1 else "These readings"
    advice = "so the scores flatter it. Evaluate it on other assets, or on later readings."
    reason = (
        f"{which} were in its training, {advice}"
        if bundle.seen_lives
        else f"{which} seem to have been in its training, {advice} This older bundle does not say "
        "which period it learned from; one that is trained again will."
    )
    return Verdict("not_validated", "Not validated: the model was trained on these assets.", reason)


def judge(scores: Scores, cases: Sequence[Case], by_age: Sequence[Case], bundle: Bundle) -> Verdict:
    failures = scores["failures"]
    if not failures or not by_age:
        lacking = "The bundle has no age-only model" if failures else "None of these assets failed"
        return Verdict(
            "unproven", "Cannot be judged yet.", f"{lacking}, so there is nothing to compare with."
        )
    gain, least_gain = gain_over_age(cases, by_age)
    ours, floor = (number(one["uncapped"]["crps"]) for one in (scores, scores["age_only"]))
    evidence = (
        f"On {count(failures, 'failure', 'failures')} that it was not trained on, its forecasts are "
        f"{percent(gain) if gain >= 0.005 else 'no'} closer to the truth than those from age alone: "
        f"off by {ours} {scores['unit']} against {floor} (CRPS)."
    )
    findings = [*_cost(scores), *_warnings(scores), *_ranges(scores)]
    if caution := short_records_caution(bundle):
        findings.append(Finding(caution, "short_records"))
    if failures < ENOUGH_FAILURES:
        return Verdict("unproven", "Too few failures to be sure.", evidence, findings)
    if gain < USEFUL_GAIN:
        reason = f"{evidence} Plan by age, or find a sensor that follows the wear."
        return Verdict("no_better", "Not worth using over age alone.", reason, findings)
    if least_gain <= 0:
        reason = f"{evidence} With so few assets, that could be chance."
        return Verdict("unproven", "Promising, but not proven.", reason, findings)
    return by_gravest_flaw(FLAWS, evidence, findings)


def by_gravest_flaw(headlines: dict[str, str], evidence: str, findings: list[Finding]) -> Verdict:
    """The verdict on a model that has been shown to beat age."""
    for key, headline in headlines.items():
        if any(finding.flaw == key for finding in findings):
            return Verdict(key, headline, evidence, findings)
    return Verdict("worth_using", "This model is worth using.", evidence, findings)


def gain_over_age(cases: Sequence[Case], by_age: Sequence[Case]) -> tuple[float, float]:
    """The share of CRPS saved, and its 5 % bound. Whole lives are resampled, never readings."""
    ours, floor = (
        np.array([metrics.pointwise(case)["crps"].sum() for case in group if case.failed])
        for group in (cases, by_age)
    )
    floor = np.maximum(floor, np.finfo(float).eps)
    random = np.random.default_rng(0)
    draws = (random.integers(len(ours), size=len(ours)) for _ in range(RESAMPLES))
    gains = [1 - ours[draw].sum() / floor[draw].sum() for draw in draws]
    return float(1 - ours.sum() / floor.sum()), float(np.quantile(gains, 0.05))


def cost_over_fixed(scores: Scores, policy: str = "model") -> float | None:
    """The policy's cost as a multiple of the best fixed interval's. None if either is unknown."""
    policies = (scores["costs"] or {}).get("policies", {})
    own, fixed = (policies.get(key, {}).get("cost_rate") for key in (policy, "fixed_interval"))
    return own / fixed if own and fixed else None


def _cost(scores: Scores) -> list[Finding]:
    if (ratio := cost_over_fixed(scores)) is None:
        return []
    costs = scores["costs"]
    broke = costs["policies"]["model"]["failures"]
    interval = costs["policies"]["fixed_interval"]["interval"]
    rival = f"every {number(interval)} {scores['unit']}" if interval else "only after a failure"
    broken = (
        f"{broke:,} of the {scores['failures']:,} would still have failed, each at "
        f"{costs['failure'] / costs['planned']:.3g} times the cost of a planned repair."
    )
    text = (
        f"Replacing when it says would have cost {relative_to(ratio)} replacing {rival}, the best "
        f"fixed plan in hindsight. {broken if broke else 'None would have failed first.'}"
    )
    if "more" not in relative_to(ratio):
        return [Finding(text)]
    return [Finding(f"{text} Keep the fixed plan, and use the alerts beside it.", "costly")]


def _warnings(scores: Scores) -> list[Finding]:
    if not scores["alerts"]:
        return []
    best = max(scores["alerts"], key=lambda rule: (rule["caught"], rule["lead_time"] or 0))
    text = f"The alert {best['rule']} warned of {best['caught']:,} of the {scores['failures']:,}"
    if best["caught"]:
        text += f", usually {number(best['lead_time'])} {scores['unit']} ahead"
    text += f", and missed {best['missed']:,}." if best["missed"] else "."
    too_many = best["missed"] > MOST_MISSED * scores["failures"]
    return [Finding(text, "misses_failures" if too_many else None)]


def _ranges(scores: Scores) -> list[Finding]:
    coverage = scores["uncapped"]["coverage"]
    text = f"Its 90 % range held the truth {percent(coverage)} of the time"
    narrow = coverage < LEAST_COVERAGE
    found = [Finding(f"{text}: add a margin.", "overconfident") if narrow else Finding(f"{text}.")]
    if scores["censored"] and (outlived := scores["censored"]["outlived"]) > MOST_OUTLIVED:
        text = (
            f"Assets that did not fail outlived its range {percent(outlived)} of the time: expect "
            "early replacements."
        )
        found.append(Finding(text, "overconfident"))
    return found
