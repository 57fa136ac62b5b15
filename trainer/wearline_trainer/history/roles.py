"""What columns are, judged by their names."""

import re
from collections.abc import Iterable

from wearline.domain.schema import Schema
from wearline.formats.history_export import DATED_BY, RUNNING_HOURS
from wearline_trainer.history.layout import Table, fold
from wearline_trainer.history.options import ReadOptions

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

# These patterns match names without case and punctuation, and the surest comes first.
ASSET = ("asset(id|name|no|num|number)?", f"({_THINGS})(id|no|nr|num|number|name|tag)?", "id|name")
TIME = (
    "(time)?(in)?cycles?(no|nr|number|count|index)?",
    "timestamp(utc)?|datetime(utc)?|time(utc)?|ts|zeitstempel|timestring|lastchanged|tstamp",
    "(operating|running|run|engine|op|service|usage|elapsed|total)?(hours|hrs|time|days|cycles)",
    "(time|age|t|elapsed|runtime|usage)(s|secs?|seconds|mins?|minutes|h|hrs?|hours|days?|ms)?",
    "date|datum|zeit|day|km|odometer(km)?|mileage|miles|step|starts",
    ".*(timestamp|datetime).*",
)
FAILED = ("(has|is)?fail(ed|ure)",)
CENSORED = ("(is|right)?censored|suspended",)
TAG = (
    "field",
    "tag(name|path)?|varname|entityid|sensor(name|id)?|(signal|variable|parameter|channel|metric|point)(name)?|measurename|propertyalias",
    "measurement|tag(id|index)",
)
VALUE = (
    "value|val|reading|wert",
    "(var|tag|real|float|double|numeric|process|v)value|measurevalue(double)?|messwert",
)

_SUMMARY = re.compile(
    r"#.*|(grand |sub)?totals?\b.*|sum(me)?|average|avg|mean|min(imum)?|max(imum)?", re.I
)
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


def choose(
    table: Table, role: str, options: ReadOptions, known: Schema | None, names: tuple[str, ...]
) -> str | None:
    """The column for a role: by its flag, by the bundle, or by its name."""
    given, remembered = getattr(options, role), getattr(known, role, None)
    if given is not None:
        return table.require(given, f"--{role.replace('_', '-')}") if given else None
    return (remembered and table.find(remembered)) or first_named(names, table.cells.columns)


def words(name: str) -> str:
    spaced = re.sub(r"([a-z])([A-Z])", r"\1_\2", name)
    return re.sub(r"[\W_]+", "_", spaced).strip("_").lower()


def gives_answer_away(name: str) -> bool:
    return bool(_ANSWER.search(words(name)))


def is_bookkeeping(name: str, ids: bool = True) -> bool:
    rule = "index|row(no|number)?|fold|split|result|table|millitm|marker|timems|numericid"
    is_exports = name in (RUNNING_HOURS, DATED_BY)
    return is_exports or bool(re.fullmatch(rule, fold(name))) or (ids and fold(name) == "id")


def is_summary(label: str) -> bool:
    """Whether a row that begins so may be a comment or a total."""
    return bool(_SUMMARY.fullmatch(label))


def mentions_time(name: str) -> bool:
    return bool(re.search(r"time|zeit|(^|_)ts($|_)", words(name)))


def is_duration(name: str) -> bool:
    return bool(re.search("duration|down|dauer|hours|elapsed|spent|labou?r", fold(name)))


def is_condition(name: str) -> bool:
    return bool(re.fullmatch(r"(op(erating|erational)?)?(setting|condition)\d*", fold(name)))


def unit_of(column: str) -> str:
    parts = words(column).split("_")[::-1]
    found = (unit for word in parts for unit, rule in _UNITS.items() if re.fullmatch(rule, word))
    return next(found, "units")
