"""Recorded lives, played as machines that stand at different ages today."""

import heapq
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np
import orjson

from wearline.domain.schema import Schema
from wearline.ingest.topics import quote_level
from wearline_trainer.demo.stage import TOPIC
from wearline_trainer.history.records import Record

Message = tuple[str, bytes]

# The share of its life that each machine has used. The first four show a new, a worn, an idle and a
# nearly failed machine.
_SHARES = (0.04, 0.86, 0.5, 0.965, 0.25, 0.6, 0.4, 0.83, 0.15, 0.7, 0.32, 0.55)
_FURTHER_SHARES = (0.2, 0.45, 0.65, 0.1, 0.35, 0.52)
_IDLE, _IDLE_SHARE = 2, 0.02  # which machine is idle, and for what share of a life
_RECENT_ROWS = 3  # a live reading is drawn from this many rows, so no sensor seems stuck
_WALL_PAUSE, _USAGE_PAUSE = 5.0, 3600.0  # seconds between live readings


@dataclass(eq=False)
class _Machine:
    record: Record
    origin: float  # when its life at the plant's start began, on the same clock as `clock`
    clock: float
    idle: bool
    origins: dict[int, float]  # when each life began, by the agent's number for that life


class Plant:
    """The `replayed` lives have run to failure before today. The `others` are in their first life."""

    def __init__(
        self, schema: Schema, fleet: str, replayed: list[Record], others: list[Record], now: float
    ) -> None:
        self._schema, self._fleet, self._wall = schema, fleet, schema.clock == "wall"
        self._random = np.random.default_rng(0)
        self._spacing = float(np.median(np.diff(np.unique(replayed[0].times))))
        self.pause = _WALL_PAUSE if self._wall else _USAGE_PAUSE
        self.usage_per_day = self._spacing * 86_400 / self.pause
        self._machines = []
        shares = itertools.chain(_SHARES, itertools.cycle(_FURTHER_SHARES))
        for place, (record, share) in enumerate(zip(replayed + others, shares, strict=False)):
            ages = record.times - record.origin
            age = ages[min(ages.searchsorted(share * _length(record)), len(ages) - 1)]
            origin = now - age if self._wall else _length(record) * (place < len(replayed))
            idle = place == _IDLE and schema.running is not None
            origins = dict.fromkeys((1, 2) if place < len(replayed) else (1,), origin)
            self._machines.append(_Machine(record, origin, origin + age, idle, origins))
        self._replayed = self._machines[: len(replayed)]

    def first_lives(self) -> Iterator[Message]:
        """The readings of the replayed lives, interleaved in order of age."""
        lives = [self._life(one, one.origin - _length(one.record)) for one in self._replayed]
        return (message for _, message in heapq.merge(*lives))

    def repairs(self) -> Iterator[Message]:
        for machine in self._replayed:
            yield from self._repair(machine, machine.origin)

    def present_lives(self) -> Iterator[Message]:
        for machine in self._machines:
            life = self._life(machine, machine.origin, machine.clock)
            yield from (message for _, message in life)

    def next_readings(self, estimates: Iterable[dict[str, Any]], now: float) -> Iterator[Message]:
        """One reading from each machine. A reported replacement renews it, and a failure stops it."""
        known = {one["asset"]: one for one in estimates}
        for machine in self._machines:
            record, estimate = machine.record, known.get(machine.record.asset)
            if estimate is None or estimate["status"] == "failed":
                continue
            origin = machine.origins.setdefault(estimate["life"], machine.clock)
            machine.clock = (
                now if self._wall else machine.clock + self._spacing * (not machine.idle)
            )
            if machine.clock - origin > _length(record) and not machine.idle:
                yield from self._repair(machine, machine.clock)
                continue
            newest = record.times.searchsorted(record.origin + machine.clock - origin, "right")
            row = max(int(newest - 1 - self._random.integers(_RECENT_ROWS)), 0)
            yield self._reading(record, row, machine.clock, machine.idle)

    def _life(
        self, machine: _Machine, origin: float, until: float = np.inf
    ) -> Iterator[tuple[float, Message]]:
        """Yield (age, message), but none at the time of a repair, which belongs to the old life."""
        record = machine.record
        stopped = until - _IDLE_SHARE * _length(record) if machine.idle else np.inf
        follows = machine in self._replayed and origin == machine.origin
        for row, age in enumerate((record.times - record.origin).tolist()):
            if origin + age <= until and (age > 0 or not follows):
                yield age, self._reading(record, row, origin + age, origin + age >= stopped)

    def _reading(self, record: Record, row: int, moment: float, idle: bool) -> Message:
        values = dict(zip(self._schema.columns, record.values[row].tolist(), strict=True))
        if idle and (running := self._schema.running):
            tried = (0.0, running.value, running.value - 1, running.value + 1)
            values[running.column] = next(one for one in tried if not running.holds(one))
        content = {self._schema.time_column: self._time(moment)} | values
        return TOPIC.format(asset=record.asset), orjson.dumps(content)

    def _repair(self, machine: _Machine, moment: float) -> Iterator[Message]:
        asset = quote_level(machine.record.asset)
        for event in ("failed", "replaced"):
            content = {"event": event, "at": self._time(moment), "id": f"{event}-{moment:.0f}"}
            yield f"wearline/event/{self._fleet}/{asset}", orjson.dumps(content)

    def _time(self, moment: float) -> Any:
        return datetime.fromtimestamp(moment, UTC).isoformat() if self._wall else float(moment)


def _length(record: Record) -> float:
    return record.end - record.origin
