"""The agent's config, from a file or from flags."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from wearline.config import broker, delivery, fleets, http
from wearline.config.broker import Broker
from wearline.config.delivery import Delivery
from wearline.config.fleets import FleetConfig
from wearline.config.http import Access
from wearline.config.notify import Target, read_targets
from wearline.config.reader import Section, load_yaml
from wearline.ingest.documents import MAX_PAYLOAD
from wearline.ingest.sparkplug.wire import payload_class
from wearline.ingest.topics import is_text
from wearline.ingest.waveforms.decoding import BURST_PAYLOAD

_KEYS = ("mqtt", "state_dir", *http.KEYS, "publish", "limits", "fleets", "notify", "log_level")
_PUBLISH_KEYS = ("prefix", "event_prefix", "min_interval", "home_assistant", "sparkplug")


@dataclass(frozen=True)
class Config:
    broker: Broker
    state_dir: Path
    http: tuple[str, int] | None
    access: Access
    fleets: tuple[FleetConfig, ...]
    prefix: str
    event_prefix: str
    min_interval: float
    delivery: Delivery
    home_assistant: str | None  # the prefix of its discovery topics
    sparkplug_node: tuple[str, str] | None  # group, node
    max_assets: int
    max_payload: int  # bytes of an event, or of a message to a fleet with no waveforms
    max_burst_payload: int  # never less than that
    kept_lives: int  # how many ended lives each fleet keeps
    log_level: str
    notify: tuple[Target, ...]

    def most_bytes(self, fleet: FleetConfig) -> int:
        """The size of the largest message that the fleet reads."""
        has_bursts = fleet.settings.bundle.schema.waveforms
        return self.max_burst_payload if has_bursts else self.max_payload


def load_config(path: Path, overrides: dict[str, Any] | None = None) -> Config:
    content = load_yaml(path)
    if isinstance(content, dict):
        for key, value in (overrides or {}).items():
            both = isinstance(value, dict) and isinstance(content.get(key), dict)
            content[key] = content[key] | value if both else value
    return read_config(content, f"{path}: ", path.parent)


def load_without_secrets(path: Path) -> Config:
    """For a command that reaches nobody. Often only the service can read the secrets."""
    content = load_yaml(path)
    if isinstance(content, dict):
        mqtt = {"url": "localhost", "shared_subscriptions_keep_affinity": "true"}
        content |= {"mqtt": mqtt, "http_token_file": None, "notify": None}
    return read_config(content, f"{path}: ", path.parent)


def state_dir_of(path: Path) -> Path:
    """The config's state folder. The bundles are not loaded, as moving state does not need them."""
    return _state_dir(Section(load_yaml(path), f"{path}: ", _KEYS, path.parent), path.parent)


def load_fleets(path: Path) -> tuple[FleetConfig, ...]:
    """The config's fleets alone, for a computer that lacks the gateway's secrets."""
    return _fleets(Section(load_yaml(path), f"{path}: ", _KEYS, path.parent), may_share=True)


def _state_dir(top: Section, folder: Path) -> Path:
    return top.path("state_dir") or folder / "wearline-state"


def read_config(content: Any, where: str, folder: Path) -> Config:
    top = Section(content, where, _KEYS, folder)
    mqtt = top.section("mqtt", broker.KEYS)
    publish = top.section("publish", _PUBLISH_KEYS + delivery.KEYS)
    limits = top.section("limits", ("max_assets", "max_payload", "kept_lives"))
    prefix = _topic(publish, "prefix", "wearline")
    found = _fleets(top, mqtt.flag("shared_subscriptions_keep_affinity"))
    return Config(
        broker=broker.read_broker(mqtt),
        state_dir=_state_dir(top, folder),
        http=http.read_address(top),
        access=http.read_access(top),
        prefix=prefix,
        event_prefix=_topic(publish, "event_prefix", f"{prefix}/event"),
        min_interval=publish.duration("min_interval", 1.0),
        delivery=delivery.read_delivery(publish),
        home_assistant=_home_assistant(publish),
        sparkplug_node=_sparkplug_node(publish),
        max_assets=limits.integer("max_assets", 10_000, 1, 10_000_000),
        max_payload=limits.integer("max_payload", MAX_PAYLOAD, 64, 2**24),
        max_burst_payload=limits.integer("max_payload", BURST_PAYLOAD, 64, 2**24),
        kept_lives=limits.integer("kept_lives", 1000, 0, 10_000_000),
        log_level=top.choice("log_level", ("debug", "info", "warning", "error"), "info"),
        fleets=found,
        notify=read_targets(top, [fleet.name for fleet in found]),
    )


def _fleets(top: Section, may_share: bool) -> tuple[FleetConfig, ...]:
    listed, found = top.items("fleets"), dict[str, FleetConfig]()
    for key in listed.content:
        section = listed.section(key, fleets.KEYS)
        fleet = fleets.read_fleet(section)
        if fleet.name in found:
            section.fail("name", f"two fleets are named {fleet.name!r}")
        if fleet.pattern.shared and not may_share:
            section.fail(
                "topic",
                "a shared subscription splits an asset's readings across agents; if the broker "
                "shares by topic, set mqtt.shared_subscriptions_keep_affinity",
            )
        found[fleet.name] = fleet
    return tuple(found.values()) or top.fail("fleets", "at least one fleet is required")


def _topic(section: Section, key: str, default: str) -> str:
    text = section.text(key, default).rstrip("/")
    if not is_text(text) or set(text) & set("+#") or text.startswith("$") or len(text) > 1024:
        section.fail(key, "must be a topic with no + or # in it, and no $ in front")
    return text


def _home_assistant(publish: Section) -> str | None:
    if isinstance(publish.content.get("home_assistant"), dict):
        return _topic(publish.section("home_assistant", ("prefix",)), "prefix", "homeassistant")
    return "homeassistant" if publish.flag("home_assistant") else None


def _sparkplug_node(publish: Section) -> tuple[str, str] | None:
    if not publish.has("sparkplug"):
        return None
    section = publish.section("sparkplug", ("group", "node"))
    for key in ("group", "node"):
        if "/" in _topic(section, key, section.required(key)):
            section.fail(key, "must be one topic level")
    payload_class()
    return section.text("group"), section.text("node")
