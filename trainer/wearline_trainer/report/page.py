"""The report of `evaluate`, which opens with a plain verdict."""

from collections.abc import Iterator
from html import escape

from wearline.formats.bundle import Bundle
from wearline.formats.summary_words import model_label, short_records_caution
from wearline_trainer.history.records import History
from wearline_trainer.lives import Life
from wearline_trainer.preparing.stepping import to_fleet
from wearline_trainer.report import charts, html, risk_page, tables
from wearline_trainer.report.detection import detection_page
from wearline_trainer.report.sensors import sensor_table
from wearline_trainer.scoring.detection import Detection
from wearline_trainer.scoring.evaluation import Evaluation
from wearline_trainer.scoring.hindsight import hindsight
from wearline_trainer.scoring.verdict import cost_over_fixed
from wearline_trainer.scoring.wording import Table, count, number, percent, relative


def _facts(found: Evaluation) -> list[tuple[str, str]]:
    scores, unit, facts = found.scores["uncapped"], found.bundle.schema.unit, []
    if scores["mae"] is not None:
        floor = number(found.scores["age_only"]["uncapped"]["mae"])
        error = f"{number(scores['mae'])} {unit}"
        facts.append((error, f"is the usual error; by age alone, {floor}"))
        facts.append((percent(scores["coverage"]), "of the time, the 90 % range held the truth"))
    if ratio := cost_over_fixed(found.scores):
        facts.append((relative(ratio), "in cost, against the best fixed replacement interval"))
    return facts


def _compared(bundle: Bundle) -> Table | None:
    validation, unit = bundle.summary.get("validation"), bundle.schema.unit
    if not validation or "scores" not in validation:
        return None
    rows = [
        [model_label(name), number(one["rmse"]), number(one["crps"]), percent(one["coverage"])]
        for name, one in sorted(validation["scores"].items(), key=lambda item: item[1]["crps"])
    ]
    note = f"From training: {validation['method']}. CRPS scores the whole range, not only the estimate; lower is better."
    return Table(["model", f"RMSE ({unit})", f"CRPS ({unit})", "90 % range held"], rows, note)


def _life_charts(
    bundle: Bundle, found: Evaluation, lives: list[Life]
) -> Iterator[tuple[str, charts.Chart, str]]:
    """Each chart comes between its title and its caption."""
    cases, unit = found.cases, bundle.schema.unit
    caption = "A few lives, from the best forecast to the worst. Each estimate uses only the readings up to then."
    yield "Estimates against the truth", charts.tracks(cases, unit), caption
    if found.scores["failures"]:
        caption = "First: an honest forecast follows the dashed line. Second: every estimate against the truth."
        yield "Can the ranges be trusted?", charts.calibration(cases, found.by_age, unit), caption
    if cases[0].diagnosis:
        caption = "The same lives, and what the agent would have published of their state at each reading."
        yield "State of wear", charts.diagnoses(cases, unit), caption
    if paths := hindsight(bundle, lives, charts.MOST_PANELS):
        caption = (
            "The dashed path is decoded from the whole finished record, so it uses hindsight. "
            "The agent cannot know it at the time, and no score here uses it."
        )
        yield "Stages with hindsight", charts.decoded_paths(paths, unit), caption
    if bundle.schema.sensors:
        caption = "A line for each life; grey ones did not fail."
        yield "Health index", charts.health(bundle, lives, cases), caption


def render(
    bundle: Bundle, found: Evaluation | Detection, history: History, method: str = ""
) -> str:
    if isinstance(found, Detection):
        return detection_page(found)
    if found.by_risk:
        facts, drawings, compared = risk_page.facts(found), risk_page.risk_charts(found), None
        sensors = risk_page.factor_table(bundle)
    else:
        lives = to_fleet(bundle, history).lives
        facts, drawings = _facts(found), _life_charts(bundle, found, lives)
        compared, sensors = _compared(bundle), sensor_table(bundle, lives)
    sections = {"Models compared": html.table(compared)} if compared else {}
    with charts.styled():
        sections |= {title: charts.captioned(chart, caption) for title, chart, caption in drawings}
    shown = tables.all_tables(found.scores) | {"Sensors": sensors}
    sections |= {title: html.table(table) for title, table in shown.items() if table}
    caution, trained_on = short_records_caution(bundle), bundle.summary.get("lives", 0)
    about = (
        f"Bundle {bundle.id}, model {bundle.model}, trained on {count(trained_on, 'life', 'lives')}, "
        f"of which {bundle.failures} failed. {'' if caution in found.verdict.lines[-1] else caution} {method}"
    )
    boxes = "".join(f"<div><b>{escape(figure)}</b>{escape(words)}</div>" for figure, words in facts)
    return html.document(
        "<h1>Wearline: is this model worth using?</h1>",
        html.verdict_box(found.verdict),
        f'<div class="facts">{boxes}</div>',
        html.note(about),
        html.sections(sections),
    )
