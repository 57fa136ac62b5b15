"""What the alert rules would have done for the people who receive them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from wearline.monitor.alerts.rules import LAST_STAGE, Rule
from wearline_trainer.scoring.cases import Case

EARLY_FACTOR = 2.0  # An alarm is early if the asset then works this many times `within`.


def score_rule(rule: Rule, cases: Sequence[Case]) -> dict[str, Any]:
    """A failure is caught if the alert stood when it came; the lead time is how long it had.

    An alert that resolved again, or that fired only at the failure itself, warned nobody.
    Lives that did not fail can show an early alarm, but never a catch or a miss.
    """
    failures = [case for case in cases if case.failed]
    alerted = [(case, changes) for case in cases if (changes := _changes(rule, case))]
    leads = [
        case.end - changes[-1]["age"]
        for case, changes in alerted
        if case.failed and changes[-1]["state"] == "firing"
    ]
    too_long = EARLY_FACTOR * (rule.within or np.inf)
    return {
        "rule": rule.name,
        "within": rule.within,
        **({"stage": "last" if rule.stage == LAST_STAGE else rule.stage} if rule.stage else {}),
        "probability": rule.probability,
        "steps": rule.steps,
        "alerted": len(alerted),
        "caught": len(leads),
        "missed": len(failures) - len(leads),
        "early": sum(bool(case.end - changes[0]["age"] > too_long) for case, changes in alerted),
        "lead_time": float(np.median(leads)) if leads else np.nan,
        "shortest_lead_time": float(min(leads, default=np.nan)),
    }


def _changes(rule: Rule, case: Case) -> list[dict[str, Any]]:
    return [
        alert for alert in case.alerts if alert["rule"] == rule.name and alert["age"] < case.end
    ]
