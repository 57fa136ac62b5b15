"""What `evaluate` prints of an `anomaly` bundle, and its HTML report."""

from html import escape
from typing import Any

import numpy as np

from wearline.cli.false_alerts import false_alert_lines, rate_words
from wearline.detectors.anomaly.params import AnomalyParams
from wearline.formats.bundle import Bundle
from wearline_trainer.fit.anomaly import with_believed_failures
from wearline_trainer.history.records import History
from wearline_trainer.scoring.detection import LAST_SHARE, Detection, Watched, detect
from wearline_trainer.scoring.wording import Table, count, number, percent

_MOST_PANELS, _MOST_POINTS, _MOST_ALERTS = 6, 600, 20
_MOSTLY, _TOO_OFTEN = 0.7, 0.15  # of the faults caught, and of healthy time spent in alert
_RED, _AMBER = "#c0392b", "#f3d9a4"


def verdict(scores: dict[str, Any]) -> tuple[str, str, str]:
    """The kind, as the page's style names it, the headline and the reason."""
    kind = "labelled fault" if scores["against"] == "labels" else "failure"
    false_alerts, noisy = scores["false_alerts"], (scores["healthy_in_alert"] or 0) > _TOO_OFTEN
    reason = f"It raised {count(false_alerts['count'], 'false alert', 'false alerts')}"
    reason += f": expect {rate_words(false_alerts)}." if false_alerts["time"] else "."
    if scores["in_sample"]:
        reason += " Training saw these readings, so new ones may do worse."
    headline = f"It caught {scores['caught']} of {count(scores['faults'], kind, kind + 's')}."
    if noisy:
        share = percent(scores["healthy_in_alert"])
        reason = f"{headline} {reason}" if scores["faults"] else reason
        return "no_better", f"An alert stood for {share} of the healthy time.", reason
    if not scores["faults"]:
        return "", f"There is no {kind} here, so only false alerts can be counted.", reason
    good = scores["caught"] >= _MOSTLY * scores["faults"]
    return "worth_using" if good else "" if scores["caught"] else "no_better", headline, reason


def detection_table(scores: dict[str, Any]) -> Table:
    unit, labelled, false = scores["unit"], scores["against"] == "labels", scores["false_alerts"]
    rows = [
        ["faults caught", f"{scores['caught']} of {scores['faults']}"],
        [f"median lead time ({unit})", number(scores["lead_time"])],
        *[[f"median delay ({unit})", number(scores["delay"])]] * labelled,
        ["false alerts", str(false["count"])],
        [f"false alerts per {false['per']} and asset", number(false["rate"])],
        ["healthy readings with an alert standing", percent(scores["healthy_in_alert"])],
        ["healthy readings scored over 1", percent(scores["false_alarm_rate"])],
        *[["faulty readings not scored over 1", percent(scores["missed_alarm_rate"])]] * labelled,
        *[["F1, by readings", number(scores["f1"])]] * labelled,
    ]
    note = (
        "Delay is from a fault's start to the alert, and lead time from the alert to its end."
        if labelled
        else f"A failure is caught if an alert stands in the last {percent(LAST_SHARE)} of its "
        "life. Lead time is from that alert to the failure. The first half of such a life is healthy."
    )
    return Table(["", "anomaly"], rows, note)


def _sensor_table(bundle: Bundle) -> Table:
    baseline, rows = AnomalyParams.from_stored(bundle.params).baseline, []
    assert baseline is not None
    drifting = bundle.summary["details"].get("drifting", ())
    usual = baseline.effects[0] + bundle.preparation["means"][0]
    for name, value, scale in zip(bundle.schema.sensors, usual, baseline.scales, strict=True):
        kind = "not watched" if not scale else "drifts" if name in drifting else "steady"
        rows.append([name, number(value if scale else None), number(scale or None), kind])
    note = (
        "At average conditions. A sensor that drifts found no level in the healthy history, so it "
        "must move far, or suddenly, to raise the score."
    )
    return Table(["sensor", "usual value", "standard deviation", "level"], rows, note)


def _chart(lives: list[Watched], unit: str) -> Any:
    from matplotlib.figure import Figure

    from wearline_trainer.report import charts

    ranked = sorted(lives, key=lambda life: -(len(life.faults) + life.false_alerts))[:_MOST_PANELS]
    with charts.styled():
        figure = Figure((9, 0.4 + 1.7 * len(ranked)))
        for axes, life in zip(
            figure.subplots(len(ranked), squeeze=False)[:, 0], ranked, strict=True
        ):
            starts = np.arange(0, len(life.ages), 1 + len(life.ages) // _MOST_POINTS)
            ages, score = life.ages[starts], np.fmax.reduceat(life.score, starts)
            for fault in life.faults:
                axes.axvspan(fault.start, fault.end, color=_AMBER, lw=0)
            axes.axhline(1, color=charts.GREY, lw=1, ls="--")
            axes.plot(ages, score, color=charts.BLUE, lw=1)
            standing = np.maximum.reduceat(life.alarm, starts)
            axes.plot(ages, np.where(standing, score, np.nan), color=_RED, lw=1.4)
            axes.set_yscale("symlog", linthresh=2, linscale=2)
            axes.yaxis.set_major_formatter("{x:g}")
            top = max(np.nan_to_num(score).max() * 1.1, 2.0)
            axes.set_yticks([tick for tick in (0, 1, 2, 5, 10, 100, 1e3, 1e4) if tick <= top])
            axes.set(title=life.name[:60], ylabel="score", ylim=(0, top))
        figure.supxlabel(f"age ({unit})", fontsize=9)
        return charts.drawn(figure)


def detection_page(found: Detection, said: tuple[str, str, str] | None = None) -> str:
    from wearline_trainer.report.page import STYLE, chart_figure
    from wearline_trainer.report.page import _table as html_table

    bundle, (kind, headline, reason) = found.bundle, said or verdict(found.scores)
    caption = "The dashed line is the limit. Red: an alert stands. Amber: a fault, or a life's end."
    alerts = [[message] for life in found.lives for message in life.messages]
    sections = {
        "The score": chart_figure(_chart(found.lives, bundle.schema.unit), caption),
        "Faults and false alerts": html_table(detection_table(found.scores)),
    }
    if alerts:
        note = f"The first {_MOST_ALERTS} of {len(alerts)}." if alerts[_MOST_ALERTS:] else ""
        sections["Alerts"] = html_table(Table(["as sent"], alerts[:_MOST_ALERTS], note))
    sections["Sensors"] = html_table(_sensor_table(bundle))
    about = f"Bundle {bundle.id}, model anomaly, trained on "
    about += f"{count(bundle.summary['lives'], 'life', 'lives')}."
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>Wearline report</title><style>{STYLE}</style></head><body>
<h1>Wearline: does it notice when a machine is not healthy?</h1>
<div class="verdict {kind}"><b>{escape(headline)}</b>{escape(reason)}</div>
<p class="note">{escape(about)}</p>
{"".join(f"<section><h2>{title}</h2>{body}</section>" for title, body in sections.items())}
</body></html>
"""


def training_page(bundle: Bundle, history: History) -> str:
    found = detect(bundle, with_believed_failures(history).under(bundle.schema))
    reason = " ".join(false_alert_lines(bundle))
    reason += " The chart and tables below are of the history that it was trained on."
    headline = (
        verdict(found.scores)[1] if found.scores["faults"] else "It has learned healthy running."
    )
    return detection_page(found, ("", headline, reason))
