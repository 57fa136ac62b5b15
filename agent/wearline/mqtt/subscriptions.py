"""Subscribing to the topic filters that a config needs, and unsubscribing from old ones."""

from wearline.config import Config
from wearline.config.fleets import FleetConfig
from wearline.ingest import sparkplug
from wearline.ingest.topics import covers
from wearline.mqtt.session import Session
from wearline.storage.store import Store

_NOTE = "filters"


def fleet_filter(fleet: FleetConfig) -> str:
    is_sparkplug = fleet.ingest.format == "sparkplug"
    return sparkplug.subscription(fleet.pattern) if is_sparkplug else fleet.pattern.filter


def wanted_filters(config: Config) -> list[str]:
    """A filter that another one covers is left out, or the broker would deliver twice."""
    wanted = list(dict.fromkeys([f"{config.event_prefix}/+/+", *map(fleet_filter, config.fleets)]))
    return [
        one for one in wanted if not any(other != one and covers(other, one) for other in wanted)
    ]


def stored_filters(store: Store) -> list[str]:
    return store.note(_NOTE, [])


def set_filters(session: Session, store: Store, config: Config) -> None:
    """Set the session's filters. Old ones stay stored until the broker confirms their removal."""

    def unsubscribed() -> None:
        session.dropped_filters = []
        store.set_note(_NOTE, session.filters)

    session.filters, session.on_unsubscribed = wanted_filters(config), unsubscribed
    session.dropped_filters = [one for one in stored_filters(store) if one not in session.filters]
    store.set_note(_NOTE, session.filters + session.dropped_filters)


def own_prefixes(config: Config) -> tuple[str, ...]:
    """The prefixes of the agent's own topics, which a wide filter would deliver back to it."""
    prefixes = [f"{config.prefix}/{kind}/" for kind in ("rul", "alert", "agent")]
    if config.sparkplug_node:
        group, node = config.sparkplug_node
        prefixes += [f"spBv1.0/{group}/{kind}/{node}/" for kind in sparkplug.KINDS]
    if config.home_assistant:
        prefixes.append(f"{config.home_assistant}/sensor/wearline/")
    # RabbitMQ hands a dot back as a slash.
    return tuple({*prefixes, *(one.replace(".", "/") for one in prefixes)})
