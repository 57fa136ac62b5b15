"""Reading an event, such as a replacement, from a message."""

import contextlib
import re
from dataclasses import replace
from datetime import tzinfo
from typing import Any

import orjson

from wearline.domain.events import KINDS, MARKS, OUTCOMES
from wearline.domain.readings import Event
from wearline.errors import InputError
from wearline.ingest.documents import Refusal, parse
from wearline.ingest.times import to_number, to_seconds
from wearline.text.durations import parse_duration

_MOST_ID = 256  # characters; ids are remembered, so this bounds an asset's memory
_MOST_SENSORS = 256  # as many as a fleet can have
_MOST_TEXT = {"by": 100, "note": 2000}  # characters
_OLDEST = 1e15  # float64 counts whole numbers exactly up to about here
_LONGEST_SHELF = 366 * 86_400  # seconds; to silence an alert for good, change its rule
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def parse_event(payload: bytes, asset: str, zone: tzinfo | None, may_cut: bool = True) -> Event:
    """Read one event. `zone` is None on a usage clock.

    With `may_cut`, a long note is shortened and not refused, since an MQTT sender sees no refusal.
    """
    document = parse(payload)
    if not isinstance(document, dict):
        raise Refusal('an event is an object, such as {"event": "replaced"}')
    kind: Any = str(document.get("event")).strip().lower()
    if kind not in KINDS:
        raise Refusal(f"`event` must be one of {', '.join(KINDS)}")
    name, of = _id(document, "id"), _id(document, "of")
    if kind == "withdrawn" and of is None:
        raise Refusal("`withdrawn` needs `of`, the id of the event that it takes back")
    rule = _id(document, "rule") if kind in MARKS else None
    outcome = _outcome(document.get("outcome")) if kind == "acknowledged" else None
    if kind in MARKS and rule is None and not (outcome and of):
        other = ", or `of`, its id" if outcome else ""
        raise Refusal(f"`{kind}` needs `rule`, the name of the alert{other}")
    is_now = str(document.get("at")).strip().lower() == "now"
    at, age = None if is_now else _number(document, "at", zone), _number(document, "age", None)
    seconds = _shelf_seconds(document.get("for")) if kind == "shelved" else None
    by, note = _text(document, "by", may_cut), _text(document, "note", may_cut)
    event = Event(asset, kind, name, at, age, of, rule, seconds, by, note)
    event = replace(event, outcome=outcome, is_now=is_now)
    if kind == "normal":
        sensors, since = _sensors(document.get("sensors")), _number(document, "from", zone)
        return replace(event, component=_id(document, "component"), sensors=sensors, since=since)
    # Other senders may already have a field of this name, in any form.
    component = document.get("component")
    return replace(event, component=None if component in (None, "") else str(component)[:_MOST_ID])


def _outcome(given: Any) -> str | None:
    if given in (None, ""):
        return None
    if not isinstance(given, str) or (outcome := given.strip().lower()) not in OUTCOMES:
        raise Refusal(f"an event's `outcome` must be {' or '.join(OUTCOMES)}")
    return outcome


def _sensors(given: Any) -> tuple[str, ...]:
    names = [] if given in (None, "") else given if isinstance(given, list) else [given]
    if len(names) > _MOST_SENSORS:
        raise Refusal(f"an event's `sensors` lists at most {_MOST_SENSORS} names")
    return tuple(_id({"sensors": name}, "sensors") or "" for name in names)


def _number(document: dict[Any, Any], key: str, zone: tzinfo | None) -> float | None:
    if (value := document.get(key)) is None:
        return None
    number = to_seconds(value, zone) if zone else to_number(value)
    if isinstance(value, bool) or not 0 <= number < _OLDEST:
        raise Refusal(f"the event's `{key}` cannot be read")
    return number


def _id(document: dict[Any, Any], key: str) -> str | None:
    name = document.get(key)
    if isinstance(name, dict | list) or len(str(name)) > _MOST_ID:
        raise Refusal(f"an event's `{key}` is a text of at most {_MOST_ID} characters")
    return None if name in (None, "") else str(name)


def _text(document: dict[Any, Any], key: str, may_cut: bool) -> str | None:
    value, most = document.get(key), _MOST_TEXT[key]
    if not may_cut and (isinstance(value, dict | list) or len(str(value)) > most):
        raise Refusal(f"an event's `{key}` is a text of at most {most} characters")
    if isinstance(value, dict | list):
        try:
            value = orjson.dumps(value).decode()
        except TypeError:  # msgpack has types that JSON lacks.
            value = str(value)
    text = "" if value is None else _CONTROL.sub("", str(value)).strip()
    return (text if len(text) <= most else f"{text[: most - 1]}…") or None


def _shelf_seconds(value: Any) -> float:
    with contextlib.suppress(InputError):
        seconds = parse_duration(text := str(value).strip().lower(), "s")
        # Nobody shelves an alert for milliseconds, so "6ms" is more likely a slip for months.
        if 0 < seconds <= _LONGEST_SHELF and not text.endswith("ms"):
            return seconds
    raise Refusal('`shelved` needs `for`, a time of up to a year, such as "12h" or "7d"')
