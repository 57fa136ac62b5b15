"""A plan for a spreadsheet, and for a terminal."""

import csv
import io
import textwrap
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from wearline.planning.work import LISTS, Row
from wearline.text.spreadsheet import as_text

_COLUMNS = (
    *("list", "fleet", "asset", "replace_by", "order_by", "overdue", "probability", "reason"),
    *("why", "expected_failure", "rul", "unit", "status", "level", "alerts", "time"),
    *("expected", "p95"),
)
_WIDTH = 100
_MOST_NAMED = 20  # More assets with one reason are named only in the JSON and the CSV.


def as_csv(plan: dict[str, Any]) -> str:
    """One table, whose first column says which part of the plan a row is from."""
    rows = [row | {"list": name} for name in LISTS for row in plan[name]]
    rows += [row | {"list": "spares", "why": spares_sentence(row)} for row in plan["spares"]]
    rows += [{"list": "notes", "why": note} for note in plan["notes"]]
    facts = list(dict.fromkeys(name for row in rows for name in row.get("facts", ())))
    file = io.StringIO()
    writer = csv.writer(file, lineterminator="\n")
    titles = [f"{name} (fact)" if name in _COLUMNS else name for name in facts]
    writer.writerow([*_COLUMNS, *map(as_text, titles)])
    for row in rows:
        own = map(row.get("facts", {}).get, facts)
        writer.writerow(map(_cell, [*map(row.get, _COLUMNS), *own]))
    return file.getvalue()


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return f"{value:.7g}"
    return as_text(" ".join(value) if isinstance(value, list) else value or "")


def spares_sentence(row: Row) -> str:
    if row["expected"] is None:
        listed = f" The list needs {row['listed']}." * bool(row["listed"])
        return f"Not known, as none of its assets can be planned.{listed}"
    return (
        f"{row['expected']:,.1f} expected, and {row['p95']:,} at 95 %, of which {row['listed']:,} "
        f"for the list. With nothing replaced early: {row['failures']:,.1f} failures expected, "
        f"and {row['failures_p95']:,} at 95 %."
    ) + f" This leaves out {row['unplanned']:,} that cannot be planned." * bool(row["unplanned"])


def as_lines(plan: dict[str, Any]) -> Iterator[str]:
    until = plan["until"][:16].replace("T", " ")
    yield f"Plan until {until}. Times are in UTC."
    for note in plan["notes"]:
        yield from _wrapped(note, "")
    yield ""
    if work := plan["work"]:
        yield f"Replace ({len(work)})"
        yield from _with_reasons(work, [f"{_when(row):<21}" for row in work])
    else:
        yield f"Nothing is due{' among the assets that can be planned' * bool(plan['unplanned'])}."
    if watch := plan["watch"]:
        yield f"\nWatch ({len(watch)})"
        yield from _with_reasons(watch, [""] * len(watch))
    if unplanned := plan["unplanned"]:
        yield f"\nCannot be planned ({len(unplanned)})"
        by_why = defaultdict(list)
        for row in unplanned:
            alerts = f" (alert {', '.join(row['alerts'])})" * bool(row["alerts"])
            by_why[row["why"]].append(_name(row) + alerts)
        for why, names in by_why.items():
            more = f" and {len(names) - _MOST_NAMED:,} more" * (len(names) > _MOST_NAMED)
            yield from _wrapped(", ".join(names[:_MOST_NAMED]) + more, "  ")
            yield from _wrapped(why, "      ")
    yield "\nSpares"
    for row in plan["spares"]:
        yield from _wrapped(f"{row['fleet']}: {spares_sentence(row)}", "  ")


def _with_reasons(rows: Sequence[Row], starts: Sequence[str]) -> Iterator[str]:
    for row, start in zip(rows, starts, strict=True):
        order = f", order by {row['order_by'][:10]}" if row.get("order_by") else ""
        yield f"  {start}{_name(row)}{order}"
        yield from _wrapped(row["why"], "      ")


def _when(row: Row) -> str:
    if not row["replace_by"]:
        return "no date"
    when = row["replace_by"][:16].replace("T", " ")
    return f"now (due {when[:10]})" if row["overdue"] else f"by {when}"


def _name(row: Row) -> str:
    name = f"{row['fleet']}/{row['asset']}"
    return "".join(sign if sign.isprintable() else " " for sign in name)


def _wrapped(text: str, indent: str) -> list[str]:
    return textwrap.wrap(
        text, _WIDTH, initial_indent=indent, subsequent_indent=indent, break_on_hyphens=False
    )
