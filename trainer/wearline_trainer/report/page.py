"""The report of `evaluate`, which opens with a plain verdict."""

from collections.abc import Iterator
from html import escape

from wearline.formats.bundle import Bundle
from wearline.formats.summary_words import model_label, short_records_caution
from wearline_trainer.history.records import History
from wearline_trainer.lives import Life
from wearline_trainer.preparing.stepping import to_fleet
from wearline_trainer.report import charts, html, risk_page, tables, terms
from wearline_trainer.report.detection import detection_page
from wearline_trainer.report.sensors import sensor_table
from wearline_trainer.scoring.detection import Detection
from wearline_trainer.scoring.evaluation import Evaluation
from wearline_trainer.scoring.hindsight import hindsight
from wearline_trainer.scoring.verdict import clear_cost_over_fixed, cost_premise
from wearline_trainer.scoring.wording import Table, count, number, percent, relative


def _facts(found: Evaluation) -> list[tuple[str, str]]:
    """The verdict's own figures, large. Any other size of error here would only confuse."""
    scores, unit, facts = found.scores["uncapped"], found.bundle.schema.unit, []
    if scores["mae"] is not None:
        facts.append((f"{number(scores['mae'])} {unit}", "is how far off it was, on average"))
        facts.append((percent(scores["coverage"]), "of the time, the truth was within its range"))
    if ratio := clear_cost_over_fixed(found.scores):
        words = f"in cost than the best fixed plan, if {cost_premise(found.scores)}"
        facts.append((relative(ratio), words))
    return facts


def _compared(bundle: Bundle) -> Table | None:
    validation, unit = bundle.summary.get("validation"), bundle.schema.unit
    if not validation or "scores" not in validation:
        return None
    rows = [
        [model_label(name), number(one["rmse"]), number(one["crps"]), percent(one["coverage"])]
        for name, one in sorted(validation["scores"].items(), key=lambda item: item[1]["crps"])
    ]
    note = (
        f"From training: {validation['method']}. These are other lives and readings than above, so "
        "the figures differ. Lower errors are better, but a small lead may be chance."
    )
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
    if "wear_index" in cases[0].diagnosis:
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
    with charts.styled():
        sections = {title: charts.captioned(chart, caption) for title, chart, caption in drawings}
    for title, table in tables.all_tables(found.scores).items():
        sections[title] = html.table(table)
        if title == "Accuracy":
            sections[title] += html.table(terms.explained(table))
    last = {"Models compared": compared, "Sensors": sensors}
    sections |= {title: html.table(table) for title, table in last.items() if table}
    caution, trained_on = short_records_caution(bundle), bundle.summary.get("lives", 0)
    caution *= caution not in " ".join(found.verdict.lines)
    about = (
        f"Bundle {bundle.id}, model {bundle.model}, trained on {count(trained_on, 'life', 'lives')}, "
        f"of which {bundle.failures} failed. {caution} {method}"
    )
    facts = [] if found.in_sample else facts  # Scores that flatter get no place at the top.
    boxes = "".join(f"<div><b>{escape(figure)}</b>{escape(words)}</div>" for figure, words in facts)
    return html.document(
        "<h1>Wearline: is this model worth using?</h1>",
        html.verdict_box(found.verdict),
        f'<div class="facts">{boxes}</div>',
        html.note(about),
        html.sections(sections),
    )
