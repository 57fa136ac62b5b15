"""Users' text in CSV files stays text: a spreadsheet must not run it as a formula."""

import re

_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


def as_text(cell: str) -> str:
    return f"'{cell}" if _FORMULA.match(cell) and not _NUMBER.fullmatch(cell) else cell


def from_text(cell: str) -> str:
    """The inverse of `as_text`, so that our own files read back with the same names."""
    return cell[1:] if cell.startswith("'") and as_text(cell[1:]) == cell else cell
