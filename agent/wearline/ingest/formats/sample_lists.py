"""Samples that come as a list of objects, or under numbered keys, into an array for each axis."""

import re
from collections.abc import Callable
from typing import Any

from wearline.ingest.formats.sample import MOST_NAME
from wearline.ingest.formats.sample_times import is_time_key, step_field, without_time_column
from wearline.ingest.times import is_date, to_number

_MOST_KEYS = 16  # of one sample: its axes, and such as its time and number
_MOST_DIGITS = 18
_AXIS = re.compile(r"(?:a|acc|accel|acceleration|vib)[_ -]?([xyz])|([xyz])[_ -]?(?:acc|accel|axis)")

# Whether a live name, with so many values, is that of a burst or one of its axes.
HoldsSamples = Callable[[str, int], bool]


def with_arrays(document: Any, name: str, holds_samples: HoldsSamples) -> Any:
    """The document, which has this name, with such samples as arrays. It is changed in place."""
    if len(name) > MOST_NAME or not document or not isinstance(document, dict | list):
        return document
    listed = _in_order(document) if isinstance(document, dict) else document
    first = listed[0] if listed else None
    if listed and isinstance(first, dict):
        if axes := _axes(listed, name, holds_samples):
            return axes
    elif listed is document:
        is_table = isinstance(first, list) and holds_samples(name, len(document))
        return (is_table and without_time_column(listed)) or document
    elif listed and holds_samples(name, len(listed)):
        return listed
    if isinstance(document, dict):
        _step_for_times(document, name, holds_samples)
    for key, value in document.items() if isinstance(document, dict) else enumerate(document):
        if isinstance(value, dict | list):
            inner = _inside(name, key) if isinstance(document, dict) else name
            document[key] = with_arrays(value, inner, holds_samples)
    return document


def _step_for_times(document: dict[Any, Any], name: str, holds_samples: HoldsSamples) -> None:
    """Put the step and the first date in place of an array of times that is as long as a burst."""
    arrays = {key: one for key, one in document.items() if type(one) is list and one}
    timed = (key for key in arrays if is_time_key(key) and not holds_samples(_inside(name, key), 0))
    if (key := next(timed, None)) is None:
        return
    count = len(times := arrays[key])
    alike = (other for other, one in arrays.items() if len(one) == count)
    if any(holds_samples(_inside(name, one), count) for one in alike):
        del document[key]
        document |= step_field(key, times) | ({key: times[0]} if is_date(times[0]) else {})


def _inside(name: str, key: Any) -> str:
    return f"{name}.{key}" if name else str(key)


def _in_order(document: dict[Any, Any]) -> list[Any] | None:
    """The values by their keys' numbers, with a gap if a number is left out; None for other keys."""
    numbered = {}
    for key, value in document.items():
        if not (len(text := str(key)) <= _MOST_DIGITS and text.isdecimal()):
            return None
        numbered[int(text)] = value
    is_whole = max(numbered) - min(numbered) + 1 == len(document)
    return [numbered[number] for number in sorted(numbered)] + [None] * (not is_whole)


def _axes(samples: list[Any], name: str, holds_samples: HoldsSamples) -> dict[Any, Any] | None:
    """An array for each axis, the step, and the first date. A sample that lacks an axis leaves a gap."""
    first = samples[0]
    if len(first) > _MOST_KEYS:
        return None
    for names in ({key: key for key in first}, {key: _usual_axis(key) for key in first}):
        keys = [key for key in first if holds_samples(_inside(name, names[key]), len(samples))]
        if keys:
            break
    # Arrays or long texts here make it a list of bursts, and not of samples.
    if not keys or not all(_is_sample(first[key]) for key in keys):
        return None

    def column(key: Any) -> list[Any]:
        return [one.get(key) if type(one) is dict else None for one in samples]

    found = {key: one for key, one in first.items() if is_date(one)}
    for key in [key for key in first if is_time_key(key) and key not in keys][:1]:
        found |= step_field(key, column(key))
    return found | {names[key]: column(key) for key in keys}


def _usual_axis(key: Any) -> Any:
    found = _AXIS.fullmatch(str(key)[:32].casefold())
    return found[1] or found[2] if found else key


def _is_sample(value: Any) -> bool:
    is_short = isinstance(value, str) and len(value) < 32
    return value is None or (
        (is_short or type(value) in (int, float)) and abs(to_number(value)) >= 0
    )
