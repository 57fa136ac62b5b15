"""What the HTTP server answers."""

import threading
import time
from collections.abc import Callable, Iterator
from importlib import resources
from typing import Any
from urllib.parse import unquote

import numpy as np
import orjson
from prometheus_client import generate_latest

from wearline.models.distribution import LEVELS
from wearline.monitor.log import TRACK_FIELDS
from wearline.service.kept import KeptFleet
from wearline.service.metrics import FLEET_GAUGES, Metrics, asset_lines, fleet_lines
from wearline.service.web import Response

_KINDS = {"html": "text/html", "js": "text/javascript", "css": "text/css", "svg": "image/svg+xml"}
_AT_ONCE = 128  # assets, between which the agent's loop gets its turn
_NOT_FOUND = Response(404, "application/json", b'{"error": "not found"}')


def _json(content: Any) -> Response:
    return Response(200, "application/json", orjson.dumps(content))


class Routes:
    """`turn` is held by whoever touches the fleets. The checks give a complaint, or None."""

    def __init__(
        self,
        turn: threading.Lock,
        metrics: Metrics,
        fleets: Callable[[], dict[str, KeptFleet]],
        checks: dict[str, Callable[[], str | None]],
    ) -> None:
        self._turn, self._metrics, self._fleets, self._checks = turn, metrics, fleets, checks
        self._listing = threading.Lock()  # whole-fleet answers are large, so one at a time
        self._files = {
            file.name: file
            for file in resources.files("wearline.service").joinpath("page").iterdir()
        }

    def answer(self, path: str) -> Response:
        if path in self._checks:
            complaint = self._checks[path]()
            return Response(
                503 if complaint else 200, "text/plain", f"{complaint or 'ok'}\n".encode()
            )
        match [unquote(level) for level in path.removesuffix("/").split("/")[1:]]:
            case []:
                return self._file("index.html")
            case ["static", name] if name in self._files:
                return self._file(name)
            case ["metrics"]:
                return self._scrape()
            case ["api", "assets"]:
                with self._listing:
                    parts = [
                        orjson.dumps(fleet.monitor.estimates(some))[1:-1]
                        for fleet, some in self._slices()
                    ]
                return Response(
                    200, "application/json", b"[" + b",".join(filter(None, parts)) + b"]"
                )
            case ["api", "fleets"]:
                return _json([fleet.track_record() for fleet in self._fleets().values()])
            case ["api", "assets", name, asset, *more] if more in ([], ["detail"]):
                with self._turn:
                    fleet = self._fleets().get(name)
                    if fleet and asset in fleet.monitor.table.slots:
                        return _json(
                            _detail(fleet, asset) if more else fleet.monitor.estimates([asset])[0]
                        )
        return _NOT_FOUND

    def _file(self, name: str) -> Response:
        kind = _KINDS.get(name.rpartition(".")[2], "text/plain")
        return Response(200, f"{kind}; charset=utf-8", self._files[name].read_bytes())

    def _slices(self) -> Iterator[tuple[KeptFleet, list[str]]]:
        """The turn is held while the caller works on each."""
        for fleet in list(self._fleets().values()):
            with self._turn:
                assets = list(fleet.monitor.table.slots)
            for start in range(0, len(assets), _AT_ONCE):
                with self._turn:
                    yield fleet, assets[start : start + _AT_ONCE]
                time.sleep(0.0005)

    def _scrape(self) -> Response:
        lines: dict[str, list[str]] = {name: [] for name in FLEET_GAUGES}
        with self._listing:
            pairs = [pair for fleet in list(self._fleets().values()) for pair in fleet_lines(fleet)]
            for fleet, some in self._slices():
                pairs += asset_lines(fleet.monitor, some)
        for name, text in pairs:
            lines[name].append(text)
        gauges = "".join(
            f"# HELP wearline_{name} {FLEET_GAUGES[name]}\n# TYPE wearline_{name} gauge\n{''.join(own)}"
            for name, own in lines.items()
            if own
        )
        body = generate_latest(self._metrics.registry) + gauges.encode()
        return Response(200, "text/plain; version=0.0.4; charset=utf-8", body)


def _detail(fleet: KeptFleet, asset: str) -> dict[str, Any]:
    monitor = fleet.monitor
    now = monitor.estimates([asset])[0]
    track = [dict(zip(TRACK_FIELDS, row, strict=True)) for row in fleet.past(asset).track.tolist()]
    quantiles = monitor.view(monitor.table.slots[asset]).quantiles[0] * monitor.bundle.step
    shown = LEVELS <= 0.99
    survival = zip(
        np.r_[0.0, quantiles[shown]].tolist(), np.r_[1.0, 1 - LEVELS[shown]].tolist(), strict=True
    )
    return {
        "track": [
            *(one for one in track if one["age"] < now["age"]),
            {key: now[key] for key in TRACK_FIELDS},
        ],
        "survival": [{"time": wait, "probability": chance} for wait, chance in survival],
        "alerts": monitor.firing(asset),
    }
