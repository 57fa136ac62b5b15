"""The tables of scores that count the survivors."""

from wearline.text.figures import percentage, period
from wearline_trainer.scoring.risk_verdict import cost_over_waiting, is_cost_clear
from wearline_trainer.scoring.verdict import Scores
from wearline_trainer.scoring.wording import Table, count, number, percent, relative_if


def risk_table(scores: Scores) -> Table:
    rows = []
    for name, own in ((scores["model"], scores), ("age only", scores["age_only"])):
        for one in own["risk"] or ():
            brier = "-" if one["brier"] is None else f"{one['brier']:.3g}"
            counts = [f"{one['expected']:,.1f}", f"{one['seen']:,}"]
            label = f"{name}, within {period(one['within'], scores['unit'])}"
            rows.append((one["within"], [label, percent(one["auc"]), brier, *counts]))
    note = (
        f"Over {count(scores['lives'], 'life', 'lives')}, with those that did not fail. AUC: how "
        "often an asset that failed in that time had a higher risk than one that did not; a coin "
        "gets 50 %. Brier score: the mean squared error of the risk; lower is better. Expected: "
        "the failures that its risks add up to."
    )
    if not scores["beyond_chance"]["ranking"]:
        note += " Any lead over age alone may be chance."
    header = ["", "AUC", "Brier score", "expected", "seen"]
    return Table(header, [row for _, row in sorted(rows, key=lambda one: one[0])], note)


def calibration_table(scores: Scores) -> Table:
    found = scores["risk"][0]
    within = period(found["within"], scores["unit"])
    rows = []
    for band in found["calibration"]:
        counts = [f"{band['periods']:,}", f"{band['expected']:,.1f}", f"{band['seen']:,}"]
        rows.append([f"{percentage(band['low'])} to {percentage(band['high'])}", *counts])
    note = (
        f"Each record is cut into periods of {within}, which are grouped by the risk given at their "
        "start. If the risks are honest, each group has about as many failures as expected."
    )
    return Table([f"risk within {within}", "periods", "failures expected", "seen"], rows, note)


def risk_alert_table(scores: Scores) -> Table:
    unit, costs = scores["unit"], scores["costs"]
    rows = [
        [
            f"{rule['rule']}: {percentage(rule['probability'])} "
            + ("in its stage" if "stage" in rule else f"within {period(rule['within'], unit)}"),
            *(f"{rule[key]:,}" for key in ("alerted", "caught", "missed")),
            number(rule["lead_time"]),
            relative_if(is_cost_clear(scores, rule), cost_over_waiting(scores, rule)),
        ]
        for rule in scores["alerts"]
    ]
    note = (
        "Caught: the alert stood when the failure came. Cost: of replacing every asset that got the "
        f"alert, against waiting for the failures. A planned replacement costs {costs['planned']:g} "
        f"and a failure {costs['failure']:g}. Some alerted assets may fail after the records end."
    )
    header = ["rule", "alerted", "caught", "missed", f"median lead ({unit})", "cost"]
    return Table(header, rows, note)
