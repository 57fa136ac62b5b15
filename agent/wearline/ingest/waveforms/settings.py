"""A waveform's settings from text, alike for the config's keys and the commands' flags."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

from wearline.domain.comparisons import Comparison
from wearline.domain.schema import Schema
from wearline.domain.waveform import ENCODINGS, UNITS, WINDOWS, Waveform
from wearline.errors import InputError, suggestion
from wearline.ingest.waveforms.bearings import bearing_named, parse_geometry, parse_orders
from wearline.ingest.waveforms.units import to_levels
from wearline.text.typed import finite


def _number(text: str) -> float:
    if math.isnan(number := finite(text)):
        raise InputError(f"{text!r} is not a number")
    return number


def _speed(text: str) -> float | str:
    return _number(text) if text.lstrip("+-").replace(".", "", 1).isdecimal() else text


def _spacing(text: str) -> float:
    if text.isalpha():
        raise InputError("give the distance between the spectrum's lines in Hz, such as 0.5")
    return _number(text)


def _one_of(choices: Iterable[str]) -> Callable[[str], str]:
    def choose(text: str) -> str:
        plain = text.lower().replace("²", "2").replace("^", "")
        if plain not in choices:
            raise InputError(f"{text!r} is not known; {suggestion(text, choices)}")
        return plain

    return choose


def window_named(text: str) -> str:
    plain = "".join(filter(str.isalnum, text.lower())).removesuffix("window")
    return _one_of(WINDOWS)(_OTHER_NAMES.get(plain, plain))


NEEDS_SPECTRUM = "this is for a ready spectrum; raw samples need none"
_OTHER_NAMES = dict.fromkeys(("hanning", "vonhann"), "hann") | dict.fromkeys(
    ("rectangular", "rectangle", "rect", "uniform", "boxcar", "off"), "none"
)
_OF_THE_BEARING = ("bearing", "geometry", "orders")
_READERS: dict[str, Callable[[str], Any]] = {
    "sample_rate": _number,
    "rpm": _speed,
    "bearing": bearing_named,
    "geometry": parse_geometry,
    "orders": parse_orders,
    "encoding": _one_of(ENCODINGS),
    "scale": _number,
    "unit": _one_of(UNITS),
    "axes": lambda text: tuple(axis.strip() for axis in text.split(",")),
    "spectrum": _spacing,
    "window": window_named,
    "zones": lambda text: tuple(_number(one.strip()) for one in text.split(",")),
    "stopped_below": _number,
}
KEYS = tuple(_READERS)


def with_settings(
    waveform: Waveform,
    given: Mapping[str, str],
    spelled: Callable[[str], str],
    of_files: bool = False,
) -> Waveform:
    """`spelled` gives a key as the user would type it, to start an error with.

    With `of_files`, a file may yet show that the bursts are spectra.
    """
    if len(ways := [key for key in _OF_THE_BEARING if key in given]) > 1:
        raise InputError(
            f"{spelled(ways[-1])}: give either a bearing's name or its geometry or its orders"
        )
    for key, text in given.items():
        try:
            value = _READERS[key](text.strip())
            waveform = replace(waveform, **{"geometry" if key in ways else key: value})
        except InputError as error:
            raise InputError(f"{spelled(key)}: {error}") from None
    if "window" in given and not (waveform.spectrum or of_files):
        raise InputError(f"{spelled('window')}: {NEEDS_SPECTRUM}")
    if waveform.geometry and not waveform.rpm:
        raise InputError(f"{spelled('rpm')}: a bearing's diagnosis needs the speed of its shaft")
    return waveform


def is_learned(waveform: Waveform, schema: Schema) -> bool:
    """Whether a bundle's model reads any of the waveform's indicators."""
    return any(name.startswith(f"{waveform.name}.") for name in schema.sensors)


def over_learned(
    learned: Waveform, sent: Waveform, given: Collection[str], spelled: Callable[[str], str]
) -> Waveform:
    """`sent` says how bursts come now, by the `given` keys. The model needs them as it learned them."""
    if sent.sample_rate != learned.sample_rate:
        sent = replace(sent, learned_rate=learned.learned_rate or learned.sample_rate)
    if sent.unit != learned.unit:
        sent = replace(sent, learned_unit=learned.level_unit)
    if math.isnan(size := to_levels(sent)):
        raise InputError(
            f"{spelled('unit')}: the bundle learned from bursts in {learned.unit}, and {sent.unit} "
            f"cannot be converted to that; train it on bursts in {sent.unit}"
        )
    if "unit" in given and "scale" not in given and abs(learned.scale) != 1:
        if learned.has_file_scale:
            sent = replace(sent, scale=math.copysign(1, learned.scale))
        elif sent.unit != learned.unit:
            raise InputError(
                f"{spelled('scale')}: the bundle's scale of {learned.scale:g} gives {learned.unit}; "
                f"give the one for {sent.unit}, which is 1 if the samples are in that"
            )
    if "stopped_below" in given:
        sent = replace(sent, stopped_below=sent.stopped_below * size)
    return sent


def turning(waveforms: Iterable[Waveform]) -> Comparison | None:
    """The running test that a shared speed column implies, so a stop is not taken for a dead sensor."""
    columns = {one.speed_column for one in waveforms}
    column = columns.pop() if len(columns) == 1 else None
    return Comparison(column, "!=", 0.0) if column else None
