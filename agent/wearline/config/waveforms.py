"""A fleet's `waveforms`."""

import difflib

from wearline.config.reader import Section
from wearline.domain.schema import FAULTS, Schema
from wearline.domain.waveform import Waveform
from wearline.formats.bundle import Bundle
from wearline.ingest.waveforms.decoding import NAMED, SAMPLE_RATE, USUAL_AXES
from wearline.ingest.waveforms.indicators import DEFECTS
from wearline.ingest.waveforms.settings import KEYS, is_learned, over_learned, with_settings
from wearline.ingest.waveforms.stage import all_columns, finding_columns


def read_waveforms(fleet: Section, trained: Schema | None = None) -> tuple[Waveform, ...]:
    """The trained waveforms with the config's changes, followed by those that only the config has."""
    listed, found = (
        fleet.section("waveforms", None),
        {one.name: one for one in trained.waveforms} if trained else {},
    )
    for name in listed.content:
        if not name.strip():
            listed.fail(name, "a waveform needs the name of its field")
        own = listed.section(name, KEYS)
        given = {key: _text(own, key) for key in own.content if own.has(key)}
        before = found.get(name)
        found[name] = with_settings(before or Waveform(name), given, own.where.__add__)
        if before and trained and is_learned(before, trained):
            found[name] = over_learned(before, found[name], given, own.where.__add__)
        is_sent = f"{name}.{SAMPLE_RATE}" in fleet.section("rename", None).content.values()
        if not (found[name].sample_rate or found[name].spectrum or is_sent):
            own.fail("sample_rate", "this key is required")
    return tuple(found.values())


def _text(section: Section, key: str) -> str:
    if key == "orders" and isinstance(section.content[key], dict):
        named = section.section(key, None)
        return ",".join(f"{name}={named.required(name)}" for name in named.content)
    if not isinstance(section.content[key], list):
        return section.text(key)
    items = section.items(key)
    return ",".join(items.required(one) for one in items.content)


def with_waveforms(fleet: Section, bundle: Bundle) -> Bundle:
    """The bundle with the fleet's waveforms, which also watches their speeds, findings and zones."""
    waveforms = read_waveforms(fleet, bundle.schema)
    speeds = [one.speed_column for one in waveforms if one.speed_column]
    findings = [name for one in waveforms for name in finding_columns(one)]
    zoned = [name for one in waveforms for name in one.zone_columns]
    bundle = bundle.watching([*speeds, *findings, *zoned], waveforms)
    _check_indicators(fleet, bundle.schema)
    return bundle


def levels(fleet: Section) -> list[str]:
    """Each waveform's RMS. A fleet with no model takes these as sensors, to see that bursts arrive."""
    return [f"{one.name}.rms" for one in read_waveforms(fleet)]


def _check_indicators(fleet: Section, schema: Schema) -> None:
    """Refuse a column that looks like a waveform's indicator but is not, as it would stay empty."""
    for waveform in schema.waveforms:
        given = all_columns(waveform)
        for column in schema.columns:
            if column == waveform.name:
                fleet.fail(
                    "waveforms", f"{column!r} is a burst; use an indicator, such as {given[0]}"
                )
            if column in given or not column.startswith(f"{waveform.name}."):
                continue
            last, cause = column.rpartition(".")[2], None
            if last in (*DEFECTS.values(), *FAULTS) and not waveform.geometry:
                cause = "that needs a bearing or a geometry or orders"
            elif last.startswith("order_") and not waveform.rpm:
                cause = "that needs rpm"
            elif last.startswith("band_") and waveform.learned_rate:
                cause = f"the bundle learned at {waveform.learned_rate:g} Hz; train it at this rate"
            elif "." in column[len(waveform.name) + 1 :] and f"{waveform.name}.{last}" in given:
                cause = "list its axis under axes"
            elif near := difflib.get_close_matches(column, given, 1, 0.85):
                cause = f"did you mean {near[0]!r}?"
            if cause:
                fleet.fail("waveforms", f"{waveform.name} gives no {column!r}; {cause}")


def burst_fields(schema: Schema) -> list[str]:
    """The names that `rename` may give to a field with a burst, or with its rate or scale."""
    return [
        name
        for one in schema.waveforms
        for name in (
            one.name,
            *(f"{one.name}.{axis}" for axis in (*(one.axes or USUAL_AXES), *NAMED)),
        )
    ]
