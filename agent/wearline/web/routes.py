"""What the HTTP server answers."""

import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl

import orjson
from prometheus_client import generate_latest

from wearline.config.fleets import FleetConfig
from wearline.errors import InputError
from wearline.monitor.span import span
from wearline.storage.fleet import StoredFleet
from wearline.telemetry.counters import Counters
from wearline.web.detail import detail
from wearline.web.metrics import asset_lines, fleet_gauges, fleet_lines
from wearline.web.overview import describe_fleets, facts, firing_alerts
from wearline.web.plan import plan, plan_csv
from wearline.web.server import Response, json_response, path_levels
from wearline.web.spectrum import spectra
from wearline.web.view import FleetView, present
from wearline.web.what_if import what_if

_KINDS = {"html": "text/html", "js": "text/javascript", "css": "text/css", "svg": "image/svg+xml"}
_NOT_FOUND = Response(404, "application/json", b'{"error": "not found"}')

# These are keyed by the word after an asset's address, and are called under the lock.
_OF_ASSET: dict[str, Callable[[StoredFleet, str, dict[str, str]], Any]] = {
    "": lambda fleet, asset, _: present(fleet, asset).payloads[0],
    "detail": detail,
    "what-if": what_if,
    "spectrum": spectra,
    "span": lambda fleet, asset, _: span(fleet.monitor, asset),
}


class Routes:
    """`lock` guards the fleets against the agent's loop. A check returns a problem or None."""

    def __init__(
        self,
        lock: threading.Lock,
        counters: Counters,
        fleets: Callable[[], dict[str, StoredFleet]],
        checks: dict[str, Callable[[], str | None]],
        configs: Callable[[], Sequence[FleetConfig]] = tuple,
    ) -> None:
        self._view = FleetView(lock, fleets, configs)
        self._counters, self._checks = counters, checks
        self._listing = threading.Lock()  # whole-fleet answers are large, so one is built at a time
        # `importlib.resources` would import zipfile, which costs more than half a MiB.
        self._files = {file.name: file for file in Path(__file__).with_name("page").iterdir()}

    def answer(self, target: str) -> Response:
        path, _, query = target.partition("?")
        if path in self._checks:
            complaint = self._checks[path]()
            return Response(
                503 if complaint else 200, "text/plain", f"{complaint or 'ok'}\n".encode()
            )
        try:
            return self._get(path_levels(path), dict(parse_qsl(query, keep_blank_values=True)))
        except InputError as error:
            return json_response({"error": str(error)}, 400)

    def _get(self, levels: list[str], query: dict[str, str]) -> Response:
        match levels:
            case []:
                return self._file("index.html")
            case ["static", name] if name in self._files:
                return self._file(name)
            case ["metrics"]:
                return self._scrape()
            case ["api", "assets"]:
                return self._list()
            case ["api", "fleets"]:
                return json_response(describe_fleets(self._view))
            case ["api", "plan"]:
                with self._listing:
                    return json_response(plan(self._view, query))
            case ["api", "plan.csv"]:
                with self._listing:
                    return plan_csv(self._view, query)
            case ["api", "facts"]:
                return json_response(facts(self._view))
            case ["api", "alerts"]:
                return json_response(firing_alerts(self._view))
            case ["api", "assets", name, asset, *more] if (word := "/".join(more)) in _OF_ASSET:
                with self._view.lock:
                    fleet = self._view.fleets().get(name)
                    if fleet and asset in fleet.monitor.assets and fleet.monitor.life(asset):
                        return json_response(_OF_ASSET[word](fleet, asset, query))
        return _NOT_FOUND

    def _file(self, name: str) -> Response:
        kind = _KINDS.get(name.rpartition(".")[2], "text/plain")
        return Response(200, f"{kind}; charset=utf-8", self._files[name].read_bytes())

    def _list(self) -> Response:
        with self._listing:
            parts = [orjson.dumps(some.payloads)[1:-1] for some in self._view.estimates()]
        return Response(200, "application/json", b"[" + b",".join(filter(None, parts)) + b"]")

    def _scrape(self) -> Response:
        helps = fleet_gauges()
        lines: dict[str, list[str]] = {name: [] for name in helps}
        with self._listing:
            pairs = [
                pair for fleet in list(self._view.fleets().values()) for pair in fleet_lines(fleet)
            ]
            for some in self._view.estimates():
                pairs += asset_lines(some)
        for name, text in pairs:
            lines[name].append(text)
        gauges = "".join(
            f"# HELP wearline_{name} {helps[name]}\n# TYPE wearline_{name} gauge\n{''.join(own)}"
            for name, own in lines.items()
            if any(own)
        )
        body = generate_latest(self._counters.registry) + gauges.encode()
        return Response(200, "text/plain; version=0.0.4; charset=utf-8", body)
