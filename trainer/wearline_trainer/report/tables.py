"""The tables that the terminal and the HTML report share, as plain text cells."""

from typing import Any

from wearline.text.figures import period
from wearline_trainer.report.risk_tables import calibration_table, risk_alert_table, risk_table
from wearline_trainer.scoring.alerts import EARLY_FACTOR
from wearline_trainer.scoring.metrics import ALPHA, HORIZON_BAND
from wearline_trainer.scoring.verdict import Scores, cost_over_fixed
from wearline_trainer.scoring.wording import Table, count, number, percent, relative_if

POLICY_NAMES = {
    "perfect_foresight": "perfect foresight",
    "model": "this model",
    "fixed_interval": "best fixed interval",
    "age_only": "age only",
    "run_to_failure": "run to failure",
}


def _phm08(value: float | None) -> str:
    """The score grows e-fold with ten units of error, so it suits only lives of a few hundred."""
    return "off scale" if value is None or value >= 1e9 else number(value)


def accuracy_table(scores: Scores) -> Table:
    unit, cap = scores["unit"], scores["cap"]
    models = [scores, scores["age_only"]]
    header = [scores["model"], "age only"]
    columns = models
    if cap is not None:
        header = [f"{name}, {kind}" for kind in (f"cap {cap:g}", "uncapped") for name in header]
        columns = models + [model["uncapped"] for model in models]
    measures = [
        (f"MAE ({unit})", "mae", number),
        (f"RMSE ({unit})", "rmse", number),
        (f"bias ({unit}; above 0 is late)", "bias", number),
        (f"CRPS ({unit})", "crps", number),
        ("PHM08 score", "phm08", _phm08),
        ("90 % interval: coverage", "coverage", percent),
        (f"90 % interval: width ({unit})", "width", number),
        (f"alpha-lambda (within {percent(ALPHA)})", "alpha_lambda", percent),
    ]
    rows = [[label, *(show(column[key]) for column in columns)] for label, key, show in measures]
    if scores["prognostic_horizon"] is not None:
        label = f"prognostic horizon ({unit}; within {percent(HORIZON_BAND)} of life)"
        horizons = [number(model["prognostic_horizon"]) for model in models]
        rows.append([label, *["-"] * (len(columns) - 2), *horizons])
    note = (
        f"Scored at {count(scores['points'], 'reading', 'readings')} of "
        f"{count(scores['failures'], 'life', 'lives')} with a known failure time."
    )
    if not scores["beyond_chance"]["error"]:
        note += " Any difference from age alone may be chance."
    return Table(["", *header], rows, note)


def survivor_table(scores: Scores) -> Table:
    found = [model["censored"] or {} for model in (scores, scores["age_only"])]
    outlived = [percent(one.get("outlived")) for one in found]
    shortfalls = [number(one.get("shortfall")) for one in found]
    rows = [
        ["outlived the interval (5 % at most is due)", *outlived],
        [f"outlasted the estimate by ({scores['unit']})", *shortfalls],
    ]
    note = (
        f"{count(found[0]['lives'], 'life', 'lives')} did not fail. Their true RUL is unknown, so "
        "they can only show forecasts that were too short. Errors on failures alone lean toward "
        "short lives."
    )
    return Table(["", scores["model"], "age only"], rows, note)


def alert_table(scores: Scores) -> Table:
    unit = scores["unit"]
    floor = {rule["rule"]: rule for rule in scores["age_only"]["alerts"]}
    rows = []
    for rule in scores["alerts"]:
        label = f"{rule['rule']}: {percent(rule['probability'])} {_condition(rule)}"
        rows.append([label, *_alert_cells(rule)])
        if rule["rule"] in floor:
            rows.append(["  the same by age only", *_alert_cells(floor[rule["rule"]])])
    note = (
        "Caught: the alert stood when the failure came. Early: the asset then worked more than "
        f"{EARLY_FACTOR:g} times as long as the rule's window."
    )
    if not scores["beyond_chance"]["sensors"]:
        note += " Any lead over age alone may be chance."
    header = ["rule", "caught", "missed", "early", f"median lead ({unit})", "shortest"]
    return Table(header, rows, note)


def _condition(rule: dict[str, Any]) -> str:
    if "stage" not in rule:
        return f"within {number(rule['within'])}"
    return "in the last stage" if rule["stage"] == "last" else f"in stage {rule['stage']} or later"


def _alert_cells(rule: dict[str, Any]) -> list[str]:
    counts = [str(rule[key]) for key in ("caught", "missed", "early")]
    return [*counts, number(rule["lead_time"]), number(rule["shortest_lead_time"])]


def cost_table(scores: Scores) -> Table:
    costs, unit = scores["costs"], scores["unit"]
    rows = []
    for key, label in POLICY_NAMES.items():
        if outcome := costs["policies"].get(key):
            every = f" ({number(outcome['interval'])})" if outcome.get("interval") else ""
            figures = [number(outcome["ratio"]), number(outcome["cost_rate"])]
            counts = [str(outcome["failures"]), str(outcome["replacements"])]
            change = relative_if(outcome["beyond_chance"], cost_over_fixed(scores, key))
            rows.append([label + every, change, *figures, *counts])
    note = (
        f"A planned replacement costs {costs['planned']:g} and a failure {costs['failure']:g}, with "
        f"a lead time of {costs['lead_time']:g} {unit}. The fixed interval is chosen with hindsight, "
        "which flatters it. Within chance: these lives do not show which of the two costs less."
    )
    header = ["policy", "against fixed", "x perfect", f"cost / {unit}", "failures", "planned"]
    return Table(header, rows, note)


def detection_table(scores: Scores) -> Table:
    unit, labelled, false = scores["unit"], scores["against"] == "labels", scores["false_alerts"]
    per = "calendar month" if false.get("calendar") else false["per"]
    rows = [
        ["faults caught", f"{scores['caught']} of {scores['faults']}"],
        [f"median lead time ({unit})", number(scores["lead_time"])],
        *[[f"median delay ({unit})", number(scores["delay"])]] * labelled,
        ["false alerts", str(false["count"])],
        [f"false alerts per {per} and asset", number(false["rate"])],
        ["healthy readings with an alert standing", percent(scores["healthy_in_alert"])],
        ["healthy readings scored over 1", percent(scores["false_alarm_rate"])],
        *[["faulty readings not scored over 1", percent(scores["missed_alarm_rate"])]] * labelled,
        *[["F1, by readings", number(scores["f1"])]] * labelled,
    ]
    window = scores.get("warning_window")
    within = f"at most {period(window, unit)} before" if window else "in the half of a life before"
    note = (
        "Delay is from a fault's start to the alert, and lead time from the alert to its end."
        if labelled
        else f"A fault is caught if an alert begins {within} it (--warning-window), and lead time is "
        "from that alert. The first half of a life that failed counts as healthy."
    )
    return Table(["", scores["model"]], rows, note)


def all_tables(scores: Scores) -> dict[str, Table]:
    """The tables that these scores can fill, by title."""
    if "faults" in scores:
        of_life = all_tables(scores["remaining_life"]) if "remaining_life" in scores else {}
        return {"Faults and false alerts": detection_table(scores), **of_life}
    by_risk = scores["judged_by"] == "risk"
    makers = {
        "Risk": (scores["risk"], risk_table),
        "Can the risks be trusted?": (by_risk, calibration_table),
        "Accuracy": (not by_risk and scores["failures"], accuracy_table),
        "Assets that did not fail": (not by_risk and scores["censored"], survivor_table),
        "Alerts": (scores["alerts"], risk_alert_table if by_risk else alert_table),
        "Cost of each replacement policy": (not by_risk and scores["costs"], cost_table),
    }
    return {title: make(scores) for title, (known, make) in makers.items() if known}
