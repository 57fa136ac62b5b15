"""The report on a detector: its score over each life, its alerts, and what it has learned."""

from dataclasses import replace
from html import escape

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wearline.detectors.anomaly.baseline import expectations
from wearline.detectors.anomaly.fitting import fit_baseline
from wearline.detectors.anomaly.memory import Memory
from wearline.detectors.anomaly.params import SIDES, AnomalyParams
from wearline.domain.schema import Schema
from wearline.formats.bundle import Bundle
from wearline.formats.summary_words import false_alert_lines
from wearline_trainer.backtesting.detectable import Findings
from wearline_trainer.backtesting.words import missed_lines
from wearline_trainer.fit.anomaly import as_understood
from wearline_trainer.history.records import History
from wearline_trainer.report import charts, html, tables
from wearline_trainer.scoring.detection import Detection, Watched, detect
from wearline_trainer.scoring.verdict import Verdict
from wearline_trainer.scoring.wording import Table, count, number

_MOST_PANELS, _MOST_POINTS, _MOST_ALERTS = 6, 600, 20
_RED, _AMBER = "#c0392b", "#f3d9a4"


def _sensor_table(bundle: Bundle, params: AnomalyParams, memory: Memory) -> Table:
    schema, drifting = bundle.schema, bundle.summary["details"].get("drifting", ())
    baseline = fit_baseline(memory, params.groups, params.ages(schema, bundle.step)[0])[1]
    average = baseline.centre[None].astype(float)
    usual = expectations(baseline.packed(), params.sensors, average)[0][0, 0]
    directions, rows = {side: word for word, side in SIDES.items()}, []
    for s, name in enumerate(schema.sensors):
        room = baseline.room[s] / params.sensitivity**0.5
        level = "not watched" if not room else "swings slowly" if name in drifting else "steady"
        rows.append(
            [
                name,
                *([params.components[params.groups[s]].name] if params.components else []),
                number(usual[s] if room else None),
                number(room or None),
                directions[0 if params.sides is None else int(params.sides[s])],
                level,
            ]
        )
    note = (
        "At average conditions, and in each sensor's own unit. A sensor scores 1 when it stays its "
        "room away from the expected value, or sooner if the sensors that move with it do not follow."
    )
    component = ["component"] if params.components else []
    return Table(["sensor", *component, "usual value", "room", "harmful", "level"], rows, note)


def score_axis(axes: Axes, scores: np.ndarray) -> None:
    """Mark the limit, and squeeze the high scores so that those near it can be read."""
    axes.axhline(1, color=charts.GREY, lw=1, ls="--")
    axes.set_yscale("symlog", linthresh=2, linscale=2)
    axes.yaxis.set_major_formatter("{x:g}")
    top = max(np.nan_to_num(scores).max(initial=0) * 1.1, 2.0)
    axes.set_yticks([tick for tick in (0, 1, 2, 5, 10, 100, 1e3, 1e4) if tick <= top])
    axes.set_ylim(0, top)


def missed_section(found: Findings, schema: Schema) -> dict[str, str]:
    if not (lines := missed_lines(found, schema)):
        return {}
    items = "".join(f"<li>{escape(line.strip())}</li>" for line in lines[1:])
    return {"What it would miss": f"<p>{escape(lines[0])}</p><ul>{items}</ul>"}


def _chart(lives: list[Watched], unit: str) -> charts.Chart:
    ranked = sorted(lives, key=lambda life: -(len(life.faults) + life.false_alerts))[:_MOST_PANELS]
    with charts.styled():
        figure = Figure((9, 0.4 + 1.7 * len(ranked)))
        panels = figure.subplots(len(ranked), squeeze=False)[:, 0]
        for axes, life in zip(panels, ranked, strict=True):
            starts = np.arange(0, len(life.ages), 1 + len(life.ages) // _MOST_POINTS)
            ages, score = life.ages[starts], np.fmax.reduceat(life.score, starts)
            for fault in life.faults:
                axes.axvspan(fault.start, fault.end, color=_AMBER, lw=0)
            axes.plot(ages, score, color=charts.BLUE, lw=1)
            standing = np.maximum.reduceat(life.alarm, starts)
            axes.plot(ages, np.where(standing, score, np.nan), color=_RED, lw=1.4)
            score_axis(axes, score)
            axes.set(title=life.name[:60], ylabel="score")
        figure.supxlabel(f"age ({unit})", fontsize=9)
        return charts.drawn(figure)


def detection_page(found: Detection, added: Findings | None = None) -> str:
    bundle = found.bundle
    caption = "The dashed line is the limit. Red: an alert stands. Amber: a fault, or its window."
    alerts = [[message] for life in found.lives for message in life.messages]
    sections = {
        "The score": charts.captioned(_chart(found.lives, bundle.schema.unit), caption),
        "Faults and false alerts": html.table(tables.detection_table(found.scores)),
    }
    sections |= missed_section(added, bundle.schema) if added else {}
    if alerts:
        note = f"The first {_MOST_ALERTS} of {len(alerts)}." if alerts[_MOST_ALERTS:] else ""
        sections["Alerts"] = html.table(Table(["as sent"], alerts[:_MOST_ALERTS], note))
    params = AnomalyParams.from_stored(bundle.params)
    if params.memory:  # `learn` trains none.
        sections["Sensors"] = html.table(_sensor_table(bundle, params, params.memory))
    trained_on = count(bundle.summary.get("lives", 0), "life", "lives")
    return html.document(
        "<h1>Wearline: does it notice when a machine is not healthy?</h1>",
        html.verdict_box(found.verdict),
        html.note(f"Bundle {bundle.id}, model {bundle.model}, trained on {trained_on}."),
        html.sections(sections),
    )


def training_page(bundle: Bundle, history: History, added: Findings) -> str:
    found = detect(bundle, as_understood(history).under(bundle.schema))
    reason = " ".join(false_alert_lines(bundle))
    reason += " The chart and tables below are of the history that it was trained on."
    headline = (
        found.verdict.headline if found.scores["faults"] else "It has learned healthy running."
    )
    return detection_page(replace(found, verdict=Verdict("", headline, reason)), added)
