"""A value with its own time and quality, and lists of names and values, however a vendor spells them."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

from wearline.domain.readings import Result
from wearline.ingest.documents import MOST_FIELDS, Refusal
from wearline.ingest.formats.sample import MOST_ELEMENTS, MOST_NAME, Sample, objects
from wearline.ingest.quality import is_good
from wearline.ingest.times import is_date, is_no_time

_VALUE_KEYS = ("value", "Value", "v", "val", "Body")
_TIME_KEYS = (
    *("SourceTimestamp", "sourceTimestamp", "ts", "timestamp", "Timestamp", "time", "Time"),
    *("timestamp_ms", "t", "ServerTimestamp", "serverTimestamp"),
)
_NAME_KEYS = (
    *("name", "Name", "tagName", "tag", "DisplayName", "displayName", "browseName"),
    *("resourceName", "key", "id", "Id", "NodeId", "nodeId"),
)
# Only lists under these keys hold tags, because a list of limits or set points looks the same.
_LIST_KEYS = {
    *("tags", "vals", "values", "metrics", "data", "datapoints", "points", "items", "payload"),
    *("readings", "measurements", "sensors", "variables", "nodes", "results"),
}
_MOST_WIDE_FIELDS = MOST_FIELDS // 4  # with long names that take four bytes for each character
_NO = (False, "false", "False", "0")
_NO_ERROR = (*_NO, "none", "None", "ok", "OK")
_STATUS_CODE = 19  # the OPC UA type that is sent in place of a bad value


def _is_good_status(status: Any) -> bool:
    if isinstance(status, dict):  # as node-opcua writes it
        status = status.get("value", status.get("_value", status.get("name", status)))
    return is_good(status, opc_ua=True)


# For each key that may stand beside a value, the test of whether it marks the value as good.
_MARKS: dict[str, Callable[[Any], bool]] = {
    **dict.fromkeys(("quality", "q", "Quality"), is_good),
    **dict.fromkeys(("StatusCode", "statusCode", "Status"), _is_good_status),
    **dict.fromkeys(("success", "valid", "isValid", "good"), lambda flag: flag not in _NO),
    **dict.fromkeys(("bad", "invalid", "stale"), lambda flag: not flag or flag in _NO),
    # An error is a code or a text. A float there is the value's uncertainty, and no error.
    "error": lambda error: not error or type(error) is float or error in _NO_ERROR,
    "status": lambda word: not isinstance(word, str) or word.isdecimal() or is_good(word),
    "qc": lambda code: code in (2, 3, "2", "3") or (str(code) != "1" and is_good(code)),  # Siemens
}


def value_key(document: dict[Any, Any]) -> str | None:
    return next((key for key in _VALUE_KEYS if key in document), None)


def unwrap(value: Any) -> tuple[Any, Any, bool]:
    """The value, its innermost time, and whether it is good. A value marked as bad becomes None."""
    time, good = None, True
    while isinstance(value, dict):
        good = good and all(_MARKS[key](value[key]) for key in _MARKS.keys() & value.keys())
        good = good and value.get("Type" if "Body" in value else "UaType") != _STATUS_CODE
        time, key = _own_time(value) or time, value_key(value)
        value = value[key] if key else None
    return value if good else None, time, good


def _own_time(layer: dict[Any, Any]) -> Any:
    """The layer's date, or else a text under a time's key. `t` needs a date, as it has other uses."""
    given = [key for key in _TIME_KEYS if not is_no_time(layer.get(key))]
    dates = (layer[key] for key in given if is_date(layer[key]))
    texts = (layer[key] for key in given if key != "t" and isinstance(layer[key], str))
    return next(dates, None) or next((one for one in texts if not one.isdecimal()), None)


def elements(name: str, value: Any) -> dict[str, Any]:
    """The value by its name, and those of a short array also as `name.0`, `name.1` and so on."""
    if isinstance(value, list) and len(value) <= MOST_ELEMENTS:
        plain = (pair for pair in enumerate(value) if not isinstance(pair[1], dict | list))
        return {name: value} | {f"{name}.{place}": one for place, one in plain}
    return {name: value}


class Fields:
    """An object's values by name. Nested names are joined by dots."""

    def __init__(self, document: dict[Any, Any], prefix: str = "") -> None:
        self.all: dict[str, Any] = {}
        self._timed: list[tuple[list[str], Any]] = []  # names, and their own time
        self._lists: list[tuple[str, list[Any]]] = []  # lists that may hold tags, by path
        self._walk(document, prefix)

    def _walk(self, document: dict[Any, Any], prefix: str) -> None:
        for key, value in document.items():
            if len(name := f"{prefix}{key}") > MOST_NAME:
                continue
            if isinstance(value, dict):
                before = len(self.all)
                self._walk(value, f"{name}.")
                if value_key(value):
                    self._wrapped(name, value, len(self.all) - before)
            elif isinstance(value, list):
                self.all |= elements(name, value)
                if str(key).lower() in _LIST_KEYS:
                    self._lists.append((prefix, value))
            else:
                self.all[name] = value
            if len(self.all) > _MOST_WIDE_FIELDS:
                self._check_size(name)

    def _check_size(self, newest: str) -> None:
        is_wide = 4 * len(newest) > MOST_NAME and not newest.isascii()
        if len(self.all) > (most := _MOST_WIDE_FIELDS if is_wide else MOST_FIELDS):
            raise Refusal(f"an object of more than {most} fields", Result.OVER_LIMIT)

    def _wrapped(self, name: str, layer: Any, added: int) -> None:
        """The value goes by the name of each layer around it: `x`, `x.Value`, `x.Value.Body`."""
        value, time, good = unwrap(layer)
        names, found = [name], dict[str, Any]()
        while isinstance(layer, dict) and (key := value_key(layer)):
            names.append(f"{names[-1]}.{key}")
            layer = layer[key]
        for one in names:
            found |= elements(one, value) if good else dict.fromkeys(elements(one, layer))
        if isinstance(layer, dict):  # an object of several values, which share the time and marks
            newest = islice(reversed(self.all), added)
            inside = [one for one in newest if one.startswith(f"{names[-1]}.")]
            found |= {one: self.all[one] if good else None for one in inside}
        self.all |= found
        if time is not None:
            self._timed.append((list(found), time))

    def samples(self, document: dict[Any, Any]) -> Iterator[Sample]:
        """The object itself, then whatever in it has a time of its own or is a listed tag."""
        own, parts = dict(self.all) if self._timed else self.all, []
        for names, time in reversed(self._timed):  # an outer layer comes after those inside it
            fields = {one: own.pop(one) for one in names if one in own}
            parts.append(Sample(fields, time, None, (own, self.all)))
        yield Sample(own)
        yield from reversed(parts)
        if tag := _tag(document, "", own):
            yield tag
        for prefix, listed in self._lists:
            yield from filter(None, (_tag(entry, prefix, own) for entry in objects(listed)))


def flatten(document: dict[Any, Any], prefix: str = "") -> dict[str, Any]:
    return Fields(document, prefix).all


def _tag(entry: dict[Any, Any], prefix: str, around: dict[str, Any]) -> Sample | None:
    """Read an entry such as `{"name": "load", "value": 60}`, unless a plain field has that name."""
    key = next((key for key in _NAME_KEYS if type(entry.get(key)) in (str, int)), None)
    if key is None or not (value_key(entry) or "error" in entry):
        return None
    last, node = str(entry[key])[:MOST_NAME], entry.get("NodeId", entry.get("nodeId"))
    full = node[:MOST_NAME] if isinstance(node, str) else prefix + last
    if last == node:  # ns=2;s=Line.Pump.load
        last = last.rpartition("s=")[2].rpartition(".")[2].strip('"')
    if last in around:
        return None
    value, time, _ = unwrap(entry)
    return Sample(
        elements(full, value) | elements(last, value), time, None, (around, entry), tag=(full, last)
    )
