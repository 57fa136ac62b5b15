"""What the user can say about a history file."""

import argparse
import contextlib
import re
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from os import PathLike
from pathlib import Path
from typing import Any, Self

from wearline.detectors.anomaly.params import AnomalyParams
from wearline.domain.comparisons import parse_alternatives
from wearline.domain.schema import Pairs, Schema
from wearline.domain.waveform import Waveform
from wearline.errors import InputError
from wearline.formats.bundle import Bundle
from wearline.ingest.waveforms.settings import with_settings
from wearline.text.typed import DATE_ORDERS, DECIMAL_MARKS, column_names

# The flag for each of a waveform's config keys. Three start with `sample_`, because a history
# file has an encoding and units of its own.
WAVEFORM_FLAGS = {
    **{key: key for key in ("sample_rate", "rpm", "bearing", "geometry", "axes", "spectrum")},
    **{key: f"sample_{key}" for key in ("encoding", "scale", "unit")},
    **{key: key for key in ("stopped_below", "orders", "window", "zones")},
}


@dataclass(frozen=True)
class ReadOptions:
    """The flags of the same names. None means "find out", and an empty value "there is none"."""

    asset_column: str | None = None
    time_column: str | None = None
    time_unit: str | None = None
    sensors: tuple[str, ...] | None = None
    conditions: tuple[str, ...] | None = None
    running: str | None = None
    failed_column: str | None = None
    threshold: str | None = None
    censored_column: str | None = None
    events: Any = None  # a log or several, as paths or data frames
    event_columns: Any = None  # as the flag's text, or a mapping
    event_words: Any = None
    part: str | None = None
    until: str | None = None
    assets: Any = None  # a path or a data frame
    timezone: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    tag_column: str | None = None
    value_column: str | None = None
    tag_pattern: str | None = None
    quality_column: str | None = None
    waveform: Any = None  # a name or several
    sample_rate: Any = None
    rpm: Any = None
    bearing: Any = None
    geometry: Any = None
    axes: Any = None
    spectrum: Any = None
    sample_encoding: str | None = None
    sample_scale: Any = None
    sample_unit: str | None = None
    stopped_below: Any = None
    every_part: bool = False  # whether a log of several parts is taken whole, for a detector
    components: tuple[str, ...] = ()  # those of the detector
    by_files: bool = False  # whether a file's name is kept for its only asset, despite its own id
    progress: bool = False  # whether slow reading shows a progress bar
    orders: Any = None  # as the flag's text, or a mapping
    window: str | None = None
    zones: Any = None

    def __post_init__(self) -> None:
        for name in ("sensors", "conditions"):
            if (given := getattr(self, name)) is not None:
                names = column_names(given) if isinstance(given, str) else tuple(map(str, given))
                object.__setattr__(self, name, names)
        if self.date_order not in (None, *DATE_ORDERS):
            raise InputError(f"--date-order {self.date_order!r}: use {', '.join(DATE_ORDERS)}")
        if self.decimal not in (None, *DECIMAL_MARKS):
            raise InputError(f"--decimal {self.decimal!r}: use '.' or ','")

    @property
    def logs(self) -> list[Any]:
        """The maintenance logs, each as a path or a data frame."""
        given = self.events if isinstance(self.events, list | tuple) else [self.events]
        paths = (Path(one) if isinstance(one, str | PathLike) else one for one in given)
        return [one for one in paths if one is not None]

    @property
    def side_files(self) -> list[Path]:
        """The inputs that are not readings."""
        return [Path(one) for one in (*self.logs, self.assets) if isinstance(one, str | PathLike)]

    def named_columns(self, known: Schema | None) -> list[str]:
        """The columns that the flags or the bundle use as measurements, whatever their names."""
        names = [*(self.sensors or ()), *(self.conditions or ())]
        for text in (self.running, self.threshold):
            with contextlib.suppress(InputError):  # `choose_schema` refuses it, naming the flag.
                names += [test.column for test in parse_alternatives(text or "")]
        return [*names, *(known.columns if known else ())]

    def for_bundle(self, bundle: Bundle) -> Self:
        """The options for this bundle's logs. Only a remaining life is that of a single part."""
        detects = bundle.kind.detects
        parts = (detects and AnomalyParams.from_stored(bundle.params).components) or ()
        names = tuple(one.name for one in parts)
        return replace(self, every_part=detects or not bundle.forecaster, components=names)

    @classmethod
    def from_args(cls, args: argparse.Namespace) -> Self:
        given: dict[str, Any] = {one.name: getattr(args, one.name, None) for one in fields(cls)}
        given["progress"], given["components"] = (
            True,
            tuple(column_names(given["components"] or "")),
        )
        return cls(**given)


def _as_typed(value: Any) -> str:
    if isinstance(value, Mapping):
        value = [f"{name}={own}" for name, own in value.items()]
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)


def with_flags(waveform: Waveform, flags: ReadOptions | argparse.Namespace) -> Waveform:
    """The waveform with the settings that the flags give. Python may give a number or a list."""
    given = {
        key: _as_typed(value)
        for key, flag in WAVEFORM_FLAGS.items()
        if (value := getattr(flags, flag)) is not None
    }
    return with_settings(waveform, given, as_flag, of_files=True)


def as_flag(key: str) -> str:
    return f"--{WAVEFORM_FLAGS[key].replace('_', '-')}"


def pairs(given: Any, flag: str, example: str) -> Pairs:
    """Read `a=b,c=d`, a mapping, or a list of either. A name may have commas in it."""
    if isinstance(given, Mapping):
        return tuple((str(key), str(value or "")) for key, value in given.items())
    if not isinstance(given, str):
        return tuple(pair for one in given or () for pair in pairs(one, flag, example))
    # Roles and events are single words, so a comma beside one of them is a separator.
    rule = (
        r"\s*(\w+)\s*=([^=]*?)(?:,(?=\s*\w+\s*=)|,?$)"
        if "columns" in flag
        else r"(.*?)=\s*(\w+)\s*(?:,|$)"
    )
    found, at = [], 0
    while at < len(given.rstrip()):
        if (match := re.compile(rule).match(given, at)) is None:
            raise InputError(f"{flag} {given!r}: expected a list such as {example}")
        found.append((match[1].strip().strip('"'), match[2].strip().strip('"')))
        at = match.end()
    return tuple(found)
