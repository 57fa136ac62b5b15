"""A plan for a spreadsheet, and for a terminal."""

import contextlib
import csv
import io
import re
import textwrap
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, tzinfo
from typing import Any, NamedTuple

from wearline.errors import InputError
from wearline.ingest.times import zone_named
from wearline.monitor.advice import advice_words
from wearline.planning.work import LISTS, Row
from wearline.text.spreadsheet import as_text

_COLUMNS = (
    *("list", "fleet", "asset", "replace_by", "order_by", "overdue", "probability", "reason"),
    *("why", "expected_failure", "rul", "unit", "status", "level", "alerts", "time"),
    *("expected", "p95"),
)
# These stand after the facts, which keep the places that they have had.
_LAST_COLUMNS = ("too_late", "advice", "timezone")
_DATES = ("replace_by", "order_by", "expected_failure", "time")
# A spreadsheet would take such a name for a date, or drop digits from it, as from 007 or 3E5.
_LIKE_A_NUMBER = re.compile(r"(?![1-9][0-9]{0,10}$)[0-9][-0-9/.,:eE+ ]{1,99}")
_WIDTH = 100
_MOST_NAMED = 20  # More assets with one reason are named only in the JSON and the CSV.


class Sheet(NamedTuple):
    """How a spreadsheet wants its file: with plain local times, and its own decimal mark."""

    zone: tzinfo
    decimal: str

    @classmethod
    def of(cls, zone: str, decimal: str | None) -> "Sheet":
        """A browser may know a zone that the gateway does not. The file names the one it is in."""
        mark = "," if decimal == "," else "."
        try:
            return cls(zone_named(zone), mark)
        except InputError:
            return cls(UTC, mark)

    def cell(self, column: str, value: Any) -> str:
        text = _cell(value)
        if isinstance(value, float):
            return text.replace(".", self.decimal)
        if column in _DATES and value:
            with contextlib.suppress(OverflowError):
                return datetime.fromisoformat(value).astimezone(self.zone).isoformat(" ")[:16]
        return f'="{text}"' if isinstance(value, str) and _LIKE_A_NUMBER.fullmatch(text) else text


def as_csv(plan: dict[str, Any], sheet: Sheet | None = None) -> str:
    """One table, whose first column says which part of the plan a row is from."""
    zone = str(sheet.zone if sheet else UTC)
    rows = [row | {"list": name, "timezone": zone} for name in LISTS for row in plan[name]]
    rows += [row | {"list": "spares", "why": spares_sentence(row)} for row in plan["spares"]]
    rows += [{"list": "notes", "why": note} for note in plan["notes"]]
    facts = list(dict.fromkeys(name for row in rows for name in row.get("facts", ())))
    titles = [f"{name} (fact)" if name in _COLUMNS + _LAST_COLUMNS else name for name in facts]
    header, file = [*_COLUMNS, *map(as_text, titles), *_LAST_COLUMNS], io.StringIO()
    file.write("\ufeff" * bool(sheet))  # Without this mark, Excel does not read the file as UTF-8.
    delimiter = ";" if sheet and sheet.decimal == "," else ","
    writer = csv.writer(file, delimiter=delimiter, lineterminator="\n")
    writer.writerow(header)
    for row in rows:
        own = map(row.get("facts", {}).get, facts)
        values = [*map(row.get, _COLUMNS), *own, *map(row.get, _LAST_COLUMNS)]
        writer.writerow(map(sheet.cell, header, values) if sheet else map(_cell, values))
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
        order = f", order by {row['order_by'][:10]}" if start and row["order_by"] else ""
        yield f"  {start}{_name(row)}{order}"
        # The line above has the dates, which are all that the advice to plan would add.
        advice = "" if start and row["advice"] == "plan" else advice_words(row)
        yield from _wrapped(f"{advice} {row['why']}".strip(), "      ")


def _when(row: Row) -> str:
    if not row["replace_by"]:
        return "no date"
    when = row["replace_by"][:16].replace("T", " ")
    return f"now (due {when[:10]})" if row["advice"] in ("failed", "replace") else f"by {when}"


def _name(row: Row) -> str:
    name = f"{row['fleet']}/{row['asset']}"
    return "".join(sign if sign.isprintable() else " " for sign in name)


def _wrapped(text: str, indent: str) -> list[str]:
    return textwrap.wrap(
        text, _WIDTH, initial_indent=indent, subsequent_indent=indent, break_on_hyphens=False
    )
