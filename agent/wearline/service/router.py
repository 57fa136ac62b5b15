"""Incoming messages to their fleets, and into the ledger in batches."""

import zlib
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import numpy as np

from wearline.ingest import sparkplug
from wearline.ingest.documents import Refusal
from wearline.ingest.events import parse_event
from wearline.ingest.intake import Intake, check_asset
from wearline.ingest.times import zone_named
from wearline.ingest.topics import covers, unquote_level
from wearline.readings import Readings, Result
from wearline.service.config import Config
from wearline.service.config.fleets import FleetConfig
from wearline.service.kept import KeptFleet
from wearline.service.ledger import Ledger
from wearline.service.logs import Throttle, log
from wearline.service.metrics import Metrics
from wearline.service.packets import Message

# A message takes the best result of its readings: the first of these.
_RANKING = np.array(
    [
        Result.ACCEPTED,
        Result.HELD,
        Result.DUPLICATE,
        Result.LATE,
        Result.OVER_LIMIT,
        Result.INVALID,
        Result.IGNORED,
    ]
)
_RANKS = np.argsort(_RANKING)
_MOST_READINGS = 20_000  # held for one fleet before they are fed
_MOST_ROUTES = 2048  # topics that are remembered; others cost a few microseconds more


@dataclass
class Inlet:
    config: FleetConfig
    kept: KeptFleet
    intake: Intake
    sessions: sparkplug.Sessions | None
    owners: list[int] = field(default_factory=list)  # the message of each reading in the intake


def make_intake(
    fleet: FleetConfig, most_assets: int, every_name: bool = False
) -> tuple[Intake, sparkplug.Sessions | None]:
    intake = Intake(fleet.watch.bundle.schema, fleet.ingest)
    if fleet.ingest.format != "sparkplug":
        return intake, None
    return intake, sparkplug.Sessions(fleet.pattern, intake.uses, 4 * most_assets + 100, every_name)


def fleet_filter(fleet: FleetConfig) -> str:
    return (
        sparkplug.subscription(fleet.pattern)
        if fleet.ingest.format == "sparkplug"
        else fleet.pattern.filter
    )


def subscriptions(config: Config) -> list[str]:
    """Without filters that another covers, for which a broker would deliver twice."""
    wanted = list(dict.fromkeys([f"{config.event_prefix}/+/+", *map(fleet_filter, config.fleets)]))
    return [
        one for one in wanted if not any(other != one and covers(other, one) for other in wanted)
    ]


def own_prefixes(config: Config) -> tuple[str, ...]:
    prefixes = [f"{config.prefix}/{kind}/" for kind in ("rul", "alert", "agent")]
    if config.sparkplug_node:
        group, node = config.sparkplug_node
        prefixes += [f"spBv1.0/{group}/{kind}/{node}/" for kind in sparkplug.KINDS]
    return (
        *prefixes,
        *([f"{config.home_assistant}/sensor/wearline/"] if config.home_assistant else []),
    )


class Router:
    def __init__(self, config: Config, ledger: Ledger, metrics: Metrics) -> None:
        self._config, self._ledger, self._metrics = config, ledger, metrics
        self.inlets = {
            fleet.name: Inlet(
                fleet, ledger.fleets[fleet.name], *make_intake(fleet, config.max_assets)
            )
            for fleet in config.fleets
        }
        self.changed: set[tuple[str, str]] = set()  # (fleet, asset) since the last commit
        self.retired: list[tuple[str, str]] = []
        self._own_prefixes = own_prefixes(config)
        self._routes: dict[str, Any] = {}
        self._ranks: np.ndarray = np.zeros(0, int)
        self._readings = np.zeros(len(Result), int)
        self._throttle = Throttle()

    def process(self, messages: list[Message], now: float) -> list[int]:
        """Feed a batch to the fleets. Returns the messages' fingerprints, for the commit."""
        self._ranks, fingerprints = np.full(len(messages), _RANKS[Result.IGNORED]), []
        for number, (topic, payload, mid, redelivered, retained) in enumerate(messages):
            if retained or not payload:
                continue
            if mid:
                fingerprints.append(
                    mid << 48
                    | (len(topic) & 0xFFFF) << 32
                    | zlib.crc32(payload, zlib.crc32(topic.encode()))
                )
                if redelivered and self._ledger.has_seen(fingerprints[-1]):
                    self._ranks[number] = _RANKS[Result.DUPLICATE]
                    self._readings[Result.DUPLICATE] += 1
                    continue
            for handle, inlet, asset, sensor in self._routes.get(topic) or self._route(topic):
                try:
                    if len(payload) > self._config.max_payload:
                        raise Refusal(
                            f"larger than {self._config.max_payload} bytes", Result.OVER_LIMIT
                        )
                    handle(inlet, number, topic, payload, asset, sensor, now)
                except Refusal as refusal:
                    self._refuse(number, topic, refusal)
                except (ValueError, TypeError, LookupError, ArithmeticError, RecursionError):
                    # The broker would send it again after a crash, for ever.
                    self._throttle.warning("a message broke its decoder", exc_info=True)
                    self._refuse(number, topic, Refusal("it broke its decoder"))
        self._feed_all()
        counts = np.bincount(_RANKING[self._ranks], minlength=len(Result))
        counts[Result.ACCEPTED] += counts[Result.HELD]
        self._metrics.count(counts, self._readings)
        self._readings[:] = 0
        return fingerprints

    def _route(self, topic: str) -> list[tuple[Any, ...]]:
        routes: list[tuple[Any, ...]] = []
        try:
            if topic.startswith(events := f"{self._config.event_prefix}/"):
                names = [unquote_level(level) for level in topic.removeprefix(events).split("/")]
                if len(names) == 2 and names[0] in self.inlets:
                    routes.append((self._event, self.inlets[names[0]], check_asset(names[1]), None))
            elif not f"{topic}/".startswith(self._own_prefixes):
                for inlet in self.inlets.values():
                    if inlet.sessions and covers(fleet_filter(inlet.config), topic):
                        routes.append((self._sparkplug, inlet, None, None))
                    elif not inlet.sessions and (found := inlet.config.pattern.match(topic)):
                        asset = None if found[0] is None else check_asset(found[0])
                        routes.append((self._reading, inlet, asset, found[1]))
        except Refusal as refusal:
            return [(_raise, refusal, None, None)]
        if len(self._routes) >= _MOST_ROUTES:
            self._routes.clear()
        if len(topic) <= 256:
            self._routes[topic] = routes
        return routes

    def _refuse(self, number: int, topic: str, refusal: Refusal) -> None:
        self._ranks[number] = min(self._ranks[number], _RANKS[refusal.result])
        self._throttle.warning(
            "a message was not used", refusal.result, topic=topic[:200], cause=str(refusal)[:200]
        )

    def _reading(
        self,
        inlet: Inlet,
        number: int,
        _topic: str,
        payload: bytes,
        asset: Any,
        sensor: Any,
        now: float,
    ) -> None:
        inlet.intake.add(payload, asset, sensor, now)
        inlet.owners += [number] * (len(inlet.intake) - len(inlet.owners))
        if len(inlet.owners) >= _MOST_READINGS:
            self._feed(inlet)

    def _sparkplug(
        self,
        inlet: Inlet,
        number: int,
        topic: str,
        payload: bytes,
        _asset: Any,
        _sensor: Any,
        now: float,
    ) -> None:
        assert inlet.sessions is not None
        asset, samples = inlet.sessions.read(topic, payload)
        while inlet.sessions.troubles:
            kind, count = inlet.sessions.troubles.popitem()
            self._metrics.sparkplug.labels(kind).inc(count)
        if dead := inlet.sessions.dead:
            inlet.sessions.dead = []
            self._feed(inlet)
            self.mark_stale(inlet, dead)
        if samples:
            inlet.intake.add_samples("sparkplug", samples, check_asset(asset), now)
            inlet.owners += [number] * (len(inlet.intake) - len(inlet.owners))

    def _event(
        self,
        inlet: Inlet,
        number: int,
        _topic: str,
        payload: bytes,
        asset: str,
        _sensor: Any,
        now: float,
    ) -> None:
        schema, name = inlet.intake.schema, inlet.config.name
        zone = zone_named(inlet.config.ingest.timezone or schema.timezone)
        event = parse_event(payload, asset, zone if schema.clock == "wall" else None)
        self._feed_all()  # what came before the event is the old life's
        if asset not in inlet.kept.monitor.table.slots and self._room() <= 0:
            raise Refusal(f"more than {self._config.max_assets} assets", Result.OVER_LIMIT)
        if self._ledger.apply(inlet.kept, event, now):
            self._ranks[number] = _RANKS[Result.ACCEPTED]
            self._metrics.events.inc()
            self.changed.add((name, asset))
            self.retired += [(name, asset)] * (event.kind == "retired")
            log.info("event", fleet=name, asset=asset, kind=event.kind, id=event.id)

    def mark_stale(self, inlet: Inlet, assets: list[str]) -> None:
        self._ledger.mark_stale(inlet.kept, assets)
        self.changed.update((inlet.config.name, asset) for asset in assets)

    def _room(self) -> int:
        return self._config.max_assets - sum(
            len(one.kept.monitor.table.slots) for one in self.inlets.values()
        )

    def _feed_all(self) -> None:
        for inlet in self.inlets.values():
            self._feed(inlet)

    def _feed(self, inlet: Inlet) -> None:
        if not inlet.owners:
            return
        (readings, arrivals), owners, inlet.owners = inlet.intake.take(), np.array(inlet.owners), []
        results, known = (
            np.full(len(owners), Result.OVER_LIMIT, np.int8),
            inlet.kept.monitor.table.slots,
        )
        placed = compress(readings.assets, inlet.kept.monitor.can_place(readings.times).tolist())
        new = [asset for asset in dict.fromkeys(placed) if asset not in known]
        fits: Any = slice(None)
        if surplus := set(new[max(self._room(), 0) :]):
            self._throttle.warning("too many assets", limit=self._config.max_assets, asset=new[-1])
            fits = np.array([asset not in surplus for asset in readings.assets])
            assets = [asset for asset in readings.assets if asset not in surplus]
            readings = Readings(assets, readings.times[fits], readings.values[fits])
        outcome = self._ledger.feed(inlet.kept, readings, arrivals[fits])
        results[fits] = outcome.results
        np.minimum.at(self._ranks, owners, _RANKS[results])
        self._readings += np.bincount(results, minlength=len(Result))
        self._readings[[Result.ACCEPTED, Result.INVALID]] += outcome.released, outcome.discarded
        if outcome.gaps:
            self._metrics.gaps.inc(outcome.gaps)
        accepted = set(compress(readings.assets, (outcome.results == Result.ACCEPTED).tolist()))
        self.changed.update((inlet.config.name, asset) for asset in accepted)


def _raise(refusal: Refusal, *_: Any) -> None:
    raise refusal
