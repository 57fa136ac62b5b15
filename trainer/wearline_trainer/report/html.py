"""The parts that every report is made of. A report is one HTML file that needs nothing else."""

import re
from html import escape
from os import PathLike
from pathlib import Path

from wearline.text.output_files import writing
from wearline_trainer.scoring.verdict import Verdict
from wearline_trainer.scoring.wording import Table

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; max-width: 900px; margin: 2em auto; padding: 0 1em }
h1 { font-size: 1.1em; color: #5b6675; font-weight: 500 }
h2 { font-size: 1.15em; margin: 2em 0 .4em }
.verdict { border-left: 6px solid #c98a00; background: #fdf6e3; padding: .8em 1.2em; border-radius: 4px }
.verdict.worth_using { border-color: #23854f; background: #ecf7f0 }
.verdict.no_better { border-color: #c0392b; background: #fcefed }
.verdict ul { margin: .6em 0 0; padding-left: 1.2em }
.verdict .flaw { font-weight: 600 }
.verdict b { font-size: 1.4em; display: block }
.verdict p { margin: .4em 0 0 }
.verdict .advice { font-size: 1.1em; font-weight: 600 }
.facts { display: flex; flex-wrap: wrap; gap: 1em; margin: 1em 0 }
.facts div { flex: 1 1 180px; border: 1px solid #dde2e8; border-radius: 6px; padding: .7em 1em }
.facts b { display: block; font-size: 1.5em }
.table { overflow-x: auto }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { padding: .3em .6em; text-align: right; border-bottom: 1px solid #e6eaef }
th:first-child, td:first-child { text-align: left; white-space: pre-wrap }
.words { text-align: left }
img { width: 100% }
@media (max-width: 700px) {
  body { margin: 1em 0; padding: 0 .8em; overflow-wrap: break-word }
  .verdict { padding: .7em .8em }
  .facts { gap: .5em }
  .facts div { padding: .4em .8em }
  img { display: block; max-width: 440px; margin: auto }
  table { font-size: .85em }
  th, td { padding: .3em .35em }
  td { white-space: nowrap }
  td.words { white-space: normal }
  .cards, .cards tbody { display: block }
  .cards tr { display: flex; flex-wrap: wrap; gap: .2em 1.2em; padding: .5em 0; border-bottom: 1px solid #dde2e8 }
  .cards tr:first-child, .cards td:empty { display: none }
  .cards td { padding: 0; border: 0; text-align: left; white-space: normal; overflow-wrap: anywhere }
  .cards td:first-child { width: 100%; font-weight: 600; white-space: normal }
  .cards td::before { content: attr(data-label); display: block; color: #5b6675; font-size: .85em; font-weight: 400 }
  .cards td:first-child::before { display: none }
}
.note { color: #5b6675; font-size: .9em }
section { break-inside: avoid }
"""
_PHONE_LETTERS = 44  # So many letters of a table fit across a screen of 360 pixels.
_WRAPPED_LETTERS = 14  # Words are hard to read in a narrower column than this.


def table(table: Table) -> str:
    """On a phone, a table that is too wide shows each row as a card, with its cells labelled."""
    cards = _least_width(table) > _PHONE_LETTERS

    def line(cells: list[str], tag: str) -> str:
        own = ""
        for k, (label, cell) in enumerate(zip(table.header, cells, strict=True)):
            kind = ' class="words"' * (k > 0 and k in table.worded)
            labelled = f' data-label="{escape(label)}"' * (cards and tag == "td")
            own += f"<{tag}{kind}{labelled}>{escape(cell)}</{tag}>"
        return f"<tr>{own}</tr>"

    rows = line(table.header, "th") + "".join(line(row, "td") for row in table.rows)
    kind = ' class="cards"' * cards
    return f'<div class="table"><table{kind}>{rows}</table></div>{note(table.note)}'


def _least_width(table: Table) -> int:
    """In letters, with one between columns. Headers and words may wrap, but figures may not."""
    width = 0
    for k, (label, *cells) in enumerate(zip(table.header, *table.rows, strict=True)):
        whole = max(map(len, cells), default=0)
        words = " ".join([label, *cells]).split()
        wraps = k == 0 or k in table.worded
        width += 1 + max([min(whole, _WRAPPED_LETTERS) if wraps else whole, *map(len, words)])
    return width


def note(text: str) -> str:
    return f'<p class="note">{escape(text)}</p>'


def _with_code(text: str) -> str:
    return re.sub("`([^`]+)`", r"<code>\1</code>", escape(text))


def verdict_box(verdict: Verdict) -> str:
    findings = "".join(
        f'<li class="{"flaw" if one.flaw else ""}">{_with_code(one.text)}</li>'
        for one in verdict.findings
    )
    advice = verdict.advice and f'<p class="advice">{escape(verdict.advice)}</p>'
    words = f"<b>{escape(verdict.headline)}</b>{advice}<p>{_with_code(verdict.reason)}</p>"
    return f'<div class="verdict {verdict.key}">{words}{findings and f"<ul>{findings}</ul>"}</div>'


def sections(bodies: dict[str, str]) -> str:
    return "".join(
        f"<section><h2>{escape(title, quote=False)}</h2>{body}</section>"
        for title, body in bodies.items()
    )


def document(*lines: str) -> str:
    body = "\n".join(lines)
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>Wearline report</title><style>{_STYLE}</style></head><body>
{body}
</body></html>
"""


def write(path: str | PathLike[str], page: str) -> None:
    with writing(Path(path), binary=False) as file:
        file.write(page)
