"""An export's readings into a draft of their fleet."""

import re

from wearline.domain.schema import Schema
from wearline.drafting import bursts
from wearline.drafting.draft import Draft, listed
from wearline.drafting.fleet import add_time, can_be_named, guess_model
from wearline.drafting.series import Series
from wearline.errors import InputError
from wearline.ingest.topics import TopicPattern
from wearline.ingest.waveforms.stage import all_columns
from wearline_trainer.drafting.ids import lacks_ids
from wearline_trainer.history import roles
from wearline_trainer.history.choosing import choose_schema
from wearline_trainer.history.options import WAVEFORM_FLAGS, ReadOptions
from wearline_trainer.history.records import Sheet

_TOPIC, _TOPIC_FOR_ALL = "plant/{asset}/telemetry", "plant/telemetry"
_NO_KIND = ("asset", "unit", "id", "name", "equipment", "serial", "series", "run", "tag")


def draft_fleet(
    sheet: Sheet, source: str, options: ReadOptions, topic: str | None
) -> tuple[Draft, Schema]:
    """The draft, and the schema with which `train` would start."""
    schema, draft = choose_schema(sheet, source, options, []), Draft(_fleet_name(sheet))
    _add_topic(sheet, topic, draft)
    unit = sheet.unit() if sheet.clock == "usage" else None
    add_time(draft, sheet.time_column, unit, sheet.values.columns)
    if options.timezone:
        draft.add("timezone", options.timezone, "Times with no zone are in this one.")
    measured = [*_add_waveforms(sheet, options, draft), *(one.column for one in schema.limits)]
    if schema.limits:
        limits = " or ".join(map(str, schema.limits))
        draft.add("threshold", limits, "The remaining life runs to this limit.")
    made = {name for one in sheet.waveforms for name in all_columns(one)}
    names = []
    for name in sheet.values:
        if name in measured or (name in schema.columns and name not in made and can_be_named(name)):
            names.append(name)
        elif name not in made:
            draft.leave_out(name, "it only counts time or rows, or tells the outcome")
    for name in sheet.unread:
        draft.leave_out(name, "it has no numbers")
    if sheet.unread and lacks_ids(sheet, options):
        draft.doubts.append(
            "Each file is read as one asset. If a column of words names the assets "
            f"({listed(sheet.unread)}), give it with --asset-column, or their readings are mixed."
        )
    if names:
        rows = sheet.assets, sheet.times, sheet.values[names].to_numpy(float)
        guess_model(Series.of(names, rows, unit, is_history=True), draft, measured)
    if not draft.get("sensors"):
        causes = "; ".join(f"{listed(own)}: {why}" for why, own in draft.left_out.items())
        raise InputError(f"{source}: no column can be a sensor. {causes}".strip())
    return draft, schema


def _fleet_name(sheet: Sheet) -> str:
    """A column of ids such as `Turbine_ID` says what the machines are."""
    word = roles.words(sheet.asset_column or "").partition("_")[0].removesuffix("id")
    is_kind = re.fullmatch("[a-z]{3,20}", word) and word not in _NO_KIND
    return f"{re.sub('(?<=[^aeiou])y$', 'ie', word).removesuffix('s')}s" if is_kind else "machines"


def _add_topic(sheet: Sheet, given: str | None, draft: Draft) -> None:
    assets = list(dict.fromkeys(sheet.assets))
    fit_a_level = all(set(asset).isdisjoint("/+#") for asset in assets)
    pattern = TopicPattern(given or (_TOPIC if fit_a_level else _TOPIC_FOR_ALL))
    origin = f"the column {sheet.asset_column}" if sheet.asset_column else "the files' names"
    origin = "the tags" if sheet.named_by_tags else origin
    draft.add("topic", pattern.text, f"The assets, from {origin}: {listed(assets, 4)}.")
    if not pattern.has_asset:
        draft.add("asset_field", sheet.asset_column or "asset", "This field names the asset.")
    draft.add("format", "auto", "Each message's format is recognised as it comes.")
    if not given:
        draft.doubts.append(
            "An export does not say where devices publish. Set `topic` before `run`, and see with "
            "`wearline check --listen` that their fields have these names."
        )


def _add_waveforms(sheet: Sheet, options: ReadOptions, draft: Draft) -> list[str]:
    """Returns the indicators to watch."""
    flagged = {key: getattr(options, flag) for key, flag in WAVEFORM_FLAGS.items()}
    given = {key: str(value) for key, value in flagged.items() if value is not None}
    sent = {one.name: None for one in sheet.waveforms}
    return bursts.indicators(bursts.guess_waveforms(sent, {}, given, draft))
