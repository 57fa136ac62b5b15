"""What columns are, judged by their names."""

import re
from collections.abc import Iterable

from wearline_trainer.history.layout import fold

_THINGS = (
    "asset|unit|machine|equipment|engine|device|serial|pump|motor|bearing|cell|battery|specimen"
)
_UNITS = {
    "cycles": "cycles?",
    "hours": "hours?|hrs?|h",
    "s": "s|secs?|seconds?",
    "minutes": "mins?|minutes?",
    "days": "days?",
    "km": "km|kilomet(er|re)s|odometer",
    "miles": "miles|mileage",
    "starts": "starts",
}

# Patterns on folded names, the surest first.
ASSET = ("asset(id|name)?", f"({_THINGS})(id|no|nr|number|name|tag)?", "id|name")
TIME = (
    "(time)?(in)?cycles?(no|nr|number|count|index)?",
    "timestamp(utc)?|datetime(utc)?|time(utc)?|ts|zeitstempel",
    "(operating|running|run|engine|op|service|usage|elapsed|total)?(hours|hrs|time|days|cycles)",
    "(time|age|t|elapsed|runtime|usage)(s|secs?|seconds|mins?|minutes|h|hrs?|hours|days?|ms)?",
    "date|datum|zeit|day|km|odometer(km)?|mileage|miles|step|starts",
    ".*(timestamp|datetime).*",
)
FAILED = ("(has|is)?fail(ed|ure)",)
TAG = ("tag(name)?|sensor(name|id)?|signal|variable|parameter|channel|metric|measurement|point",)
VALUE = ("value|val|reading|wert",)
QUALITY = ("quality|q",)
EVENT = ("event(type)?|action|type|kind",)

_ANSWER = re.compile(
    r"(^|_)(rul|ttf)($|_)|remaining|(time|cycles?|hours|days)_?(to|until|before)_?fail"
    r"|(life|cycles|hours|days)_?left|^(life|lifetime|max_cycles?|failure_(time|cycle)|eol)$"
    r"|^(label|target|censored|anomaly|changepoint)$"
)


def first_named(patterns: Iterable[str], columns: Iterable[str]) -> str | None:
    names = list(columns)
    return next(
        (name for rule in patterns for name in names if re.fullmatch(rule, fold(name))), None
    )


def _words(name: str) -> str:
    spaced = re.sub(r"([a-z])([A-Z])", r"\1_\2", name)
    return re.sub(r"[\W_]+", "_", spaced).strip("_").lower()


def gives_answer_away(name: str) -> bool:
    return bool(_ANSWER.search(_words(name)))


def is_bookkeeping(name: str) -> bool:
    return bool(re.fullmatch("index|row(no|number)?|id|fold|split", fold(name)))


def is_condition(name: str) -> bool:
    return bool(re.fullmatch(r"(op(erating|erational)?)?(setting|condition)\d*", fold(name)))


def unit_of(column: str) -> str:
    words = _words(column).split("_")[::-1]
    found = (unit for word in words for unit, rule in _UNITS.items() if re.fullmatch(rule, word))
    return next(found, "units")
