"""Numbers and lists as people type them in a flag or a config."""

import csv
import math

from wearline.errors import InputError

ABOVE_ZERO = 1e-9  # the `low` of a number that must not be 0
DATE_ORDERS = ("dmy", "mdy", "ymd")
DECIMAL_MARKS = (".", ",")


def column_names(text: str) -> tuple[str, ...]:
    """A list such as `a,b`. A name with a comma in it goes in double quotes."""
    names = next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True), [])
    return tuple(name.strip() for name in names if name.strip())


def finite(text: str) -> float:
    """The number that Python reads in the text, or NaN if there is none or it is infinite."""
    try:
        return number if math.isfinite(number := float(text)) else math.nan
    except ValueError:
        return math.nan


def parse_number(text: str, where: str, low: float, high: float, factor: float = 1.0) -> float:
    """The number times `factor`, which must lie from `low` to `high`. `where` starts any error."""
    value = finite(text) * factor
    if not math.isfinite(value):
        raise InputError(f"{where}: {text!r} is not a number")
    if not low <= value <= high:
        least = "above 0" if low == ABOVE_ZERO else f"at least {low:g}"
        bound = least if value < low else f"at most {high:g}"
        raise InputError(f"{where}: must be {bound}")
    return value
