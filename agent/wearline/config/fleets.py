"""A fleet's part of the config."""

from dataclasses import dataclass, replace

from wearline.config.alerts import read_rules
from wearline.config.assets import AssetList, read_facts
from wearline.config.chunks import read_chunks
from wearline.config.learning import LEARNING_KEYS, TUNING_KEYS, learning_bundle, tuned
from wearline.config.reader import Section
from wearline.config.unpack import read_unpack
from wearline.config.waveforms import burst_fields, levels, read_waveforms, with_waveforms
from wearline.domain.comparisons import Comparison, parse_limits
from wearline.domain.schema import SECONDS_PER_HOUR, Schema
from wearline.errors import suggestion
from wearline.formats.bundle import Bundle
from wearline.formats.bundle_file import load_bundle
from wearline.ingest.formats import FORMATS
from wearline.ingest.intake import IngestOptions
from wearline.ingest.sparkplug.wire import NAMESPACE, payload_class
from wearline.ingest.times import zone_named
from wearline.ingest.topics import MAX_ASSET_ID, TopicPattern, is_text
from wearline.ingest.waveforms.settings import turning
from wearline.monitor.alerts.rules import Rule, plain_rules
from wearline.monitor.decisions import Costs
from wearline.monitor.monitor import DEFAULT_WINDOW
from wearline.monitor.settings import MonitorSettings

_LIMIT_KEYS = ("time_column", "time_unit", "running", "life", "step", *LEARNING_KEYS)
KEYS = (
    *("name", "bundle", "threshold", *_LIMIT_KEYS, "topic", "format", "rename", "scale", "offset"),
    *("asset_field", "timezone", "alerts", "costs", "horizons", "stale_after", "reorder_window"),
    *("unpack", "chunks"),
    *("request_rebirth", "merge_sources", "assets", "usage_per_day", "waveforms", *TUNING_KEYS),
)
# An asset is stale after ten missed steps, but never sooner than a device takes to restart.
# A usage clock, plain rules and waveforms do not say how often readings come, so they get a day.
_STALE_STEPS, _LEAST_STALE_SECONDS, _UNPACED_STALE_SECONDS = 10, 900, 86400


@dataclass(frozen=True)
class FleetConfig:
    name: str
    settings: MonitorSettings
    pattern: TopicPattern
    ingest: IngestOptions
    stale_after: float  # seconds
    request_rebirth: bool
    assets: AssetList  # `assets.of(id)` gives an asset's facts, as typed
    is_named: bool = True  # False if the fleet takes its name from its bundle's file.


def read_fleet(fleet: Section) -> FleetConfig:
    path = fleet.path("bundle")
    if path and fleet.has("threshold"):
        fleet.fail("bundle", "give either a bundle or a threshold")
    for key in _LIMIT_KEYS:
        if path and fleet.has(key):
            fleet.fail(
                key, "the bundle settles this; the key is for a fleet with a threshold or `learn`"
            )
    name = fleet.text("name", path.stem if path else "") or fleet.required("name")
    if not is_text(name) or len(name) > MAX_ASSET_ID:
        fleet.fail("name", f"must be plain text of at most {MAX_ASSET_ID} characters")
    bundle = fleet.checked("bundle", lambda: load_bundle(path)) if path else _unbundled(fleet)
    bundle = tuned(fleet, bundle)
    pattern = fleet.checked("topic", lambda: TopicPattern(fleet.required("topic")))
    unit, horizons = bundle.schema.unit, fleet.items("horizons")
    rules = read_rules(fleet, unit) if fleet.has("alerts") else None
    bundle = bundle.watching(_rule_columns(fleet, bundle.schema, rules or ()))
    bundle = with_waveforms(fleet, bundle)
    ingest = _ingest(fleet, bundle, pattern)
    bundle = bundle.watching(ingest.unpack)
    settings = MonitorSettings(
        bundle,
        rules,
        fleet.integer("reorder_window", DEFAULT_WINDOW, 1, 100_000),
        _costs(fleet, unit) if fleet.has("costs") else None,
        tuple(horizons.duration(key, 0.0, unit) for key in horizons.content),
        fleet.duration("usage_per_day", None, unit, low=1e-9),
    )
    if settings.usage_per_day and bundle.schema.clock == "wall":
        fleet.fail("usage_per_day", "this fleet has timestamps; the key is for a usage count")
    fleet.checked("alerts" if settings.rules else "bundle", lambda: settings.monitor(name))
    usual = max(_STALE_STEPS * bundle.step * SECONDS_PER_HOUR, _LEAST_STALE_SECONDS)
    has_model = bundle.kind.forecaster or bundle.kind.detects
    has_pace = bundle.schema.clock == "wall" and (has_model or fleet.has("step"))
    usual = usual if has_pace else _UNPACED_STALE_SECONDS
    stale_after = fleet.duration("stale_after", usual, low=0.1)
    rebirth, assets = fleet.flag("request_rebirth", True), _assets(fleet, bundle.schema)
    return FleetConfig(
        name, settings, pattern, ingest, stale_after, rebirth, assets, fleet.has("name")
    )


def _assets(fleet: Section, schema: Schema) -> AssetList:
    path = fleet.path("assets")
    facts = fleet.checked("assets", lambda: read_facts(path, schema.asset_column)) if path else {}
    return fleet.checked("assets", lambda: AssetList(facts, schema))


def _rule_columns(fleet: Section, schema: Schema, rules: tuple[Rule, ...]) -> list[str]:
    """A rule may read any column that the devices send, whether or not the model does."""
    names = list(dict.fromkeys(name for when, _ in plain_rules(rules) for name in when.columns))
    known = {name.casefold(): name for name in schema.columns}
    for name in names:
        if name == schema.time_column:
            fleet.fail("alerts", f"`when` cannot read the time column, {name!r}")
        if name not in schema.columns and name.casefold() in known:
            fleet.fail("alerts", f"`when` reads {name!r}; did you mean {known[name.casefold()]!r}?")
    return names


def _unbundled(fleet: Section) -> Bundle:
    from wearline.models.untrained import limit_bundle

    schema = _unbundled_schema(fleet)
    if any(map(fleet.has, LEARNING_KEYS)):
        return fleet.checked("learn", lambda: learning_bundle(fleet, schema))
    if not schema.limits:
        rules = read_rules(fleet, schema.unit)
        sensors = tuple(dict.fromkeys([*levels(fleet), *_rule_columns(fleet, schema, rules)]))
        if not sensors:
            fleet.fail(
                "bundle",
                "give either a bundle or a threshold, or else `learn`, `waveforms` or an alert with `when`",
            )
        schema = replace(schema, sensors=sensors)
    life, step = (fleet.duration(key, None, schema.unit, low=1e-9) for key in ("life", "step"))
    return fleet.checked("threshold", lambda: limit_bundle(schema, life, step))


def _unbundled_schema(fleet: Section) -> Schema:
    text, test = fleet.text("threshold"), fleet.text("running")
    limits = () if text is None else fleet.checked("threshold", lambda: parse_limits(text))
    running = test and fleet.checked("running", lambda: Comparison.parse(test))
    column = fleet.text("time_column", "time")
    usage = fleet.has("time_unit") or column.lower() not in ("time", "timestamp", "ts")
    unit = fleet.text("time_unit", "cycles" if column.lower() == "cycle" else column)
    return Schema(
        column,
        "usage" if usage else "wall",
        unit if usage else "hours",
        tuple(dict.fromkeys(limit.column for limit in limits)),
        running=running or turning(read_waveforms(fleet)),
        threshold=limits[0] if limits else None,
        other_limits=limits[1:],
    )


def _costs(fleet: Section, unit: str) -> Costs:
    costs = fleet.section("costs", ("planned", "failure", "lead_time"))
    planned, failure = (costs.number(key) for key in ("planned", "failure") if costs.required(key))
    lead_time = costs.duration("lead_time", 0.0, unit)
    return fleet.checked("costs", lambda: Costs(planned, failure, lead_time))


def _ingest(fleet: Section, bundle: Bundle, pattern: TopicPattern) -> IngestOptions:
    schema = bundle.schema
    known, renames = (schema.time_column, *schema.columns), fleet.section("rename", None)
    rename = {live: renames.required(live) for live in renames.content}
    unused = bundle.dropped  # These may still be named, so retraining breaks no config.
    for live, name in rename.items():
        if name not in known and name not in unused and name not in burst_fields(schema):
            renames.fail(live, f"the bundle has no column {name!r}; {suggestion(name, known)}")
    rename = {live: name for live, name in rename.items() if name not in unused or name in known}
    scalable = (*known, *(live for live in rename if rename[live] in known), *unused)

    def numbers(key: str, default: float) -> dict[str, float]:
        section = fleet.section(key, scalable)
        return {rename.get(name, name): section.number(name, default) for name in section.content}

    scale, offset = numbers("scale", 1.0), numbers("offset", 0.0)
    kind = fleet.choice("format", FORMATS, "auto")
    if kind == "sparkplug" or (kind == "auto" and pattern.levels[0] == NAMESPACE):
        kind = "sparkplug"
        fleet.checked("format", payload_class)
        if pattern.filter.split("/")[0] != NAMESPACE:
            fleet.fail("topic", f"a Sparkplug topic starts with {NAMESPACE}/")
    if kind == "value" and not pattern.has_sensor:
        fleet.fail("topic", "one value a topic needs a {sensor} level")
    is_told_apart = len(schema.waveforms) == 1 or (schema.waveforms and pattern.has_sensor)
    if kind == "raw" and not is_told_apart:
        fleet.fail(
            "format", "raw is for a fleet with one waveform, or a topic with a {sensor} level"
        )
    fleet.checked("timezone", lambda: zone_named(fleet.text("timezone", schema.timezone)))
    asset_field, zone = fleet.text("asset_field"), fleet.text("timezone")
    merge_sources = fleet.flag("merge_sources")
    unpack = read_unpack(fleet, schema.columns, unused, rename)
    chunks = read_chunks(fleet, schema, pattern)
    return IngestOptions(
        kind, rename, scale, offset, asset_field, zone, merge_sources, unpack, chunks
    )
