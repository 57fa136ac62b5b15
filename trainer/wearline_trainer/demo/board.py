"""What the demo shows: the messages that the agent publishes, as tables."""

import json
import threading
from typing import Any

from rich.console import Group
from rich.table import Table
from rich.text import Text

_COLOURS = {"none": "", "warning": "yellow", "critical": "bold red"}
_LAST_ALERTS = 3  # only these are shown, so that the board fits a small terminal
_LIVE_COLUMNS = ["asset", "age", "life left", "90 % range", "health", "status", "alert"]
_SCORE_COLUMNS = ["asset", "score", "status", "alert", "sensor"]
_END_COLUMNS = ["asset", "at age", "predicted failure", "90 % range", "true failure", "first alert"]


def number(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.1f}"


def _table(title: str, headers: list[str], rows: list[tuple[list[str], str]]) -> Table:
    table = Table(title=Text(title), title_justify="left")
    for place, header in enumerate(headers):
        table.add_column(Text(header), justify="right" if place else "left")
    for cells, style in rows:
        table.add_row(*map(Text, cells), style=style)
    return table


def _life_cells(one: dict[str, Any]) -> list[str]:
    return [
        one["asset"],
        number(one["age"]),
        number(one["rul"]),
        f"{number(one['rul_p05'])} to {number(one['rul_p95'])}",
        f"{one['health']:.0%}",
        one["status"],
        one["level"],
    ]


def _score_cells(one: dict[str, Any]) -> list[str]:
    score = "" if one["anomaly"] is None else f"{one['anomaly']:.1f}"
    off = one["drivers"][0]["sensor"] if one["drivers"] and one["level"] != "none" else ""
    return [one["asset"], score, one["status"], one["level"], off]


def _alert_line(alert: dict[str, Any]) -> Text:
    return Text(f"{alert['level']}: {alert['message']}", _COLOURS[alert["level"]])


class Board:
    def __init__(self, unit: str) -> None:
        self._unit, self._lock = unit, threading.Lock()
        self.estimates: dict[str, list[dict[str, Any]]] = {}
        self.alerts: list[dict[str, Any]] = []

    def hear(self, _client: Any, _data: Any, message: Any) -> None:
        content = json.loads(message.payload)
        with self._lock:
            if "rule" not in content:
                self.estimates.setdefault(content["asset"], []).append(content)
            elif content["state"] == "firing":
                self.alerts.append(content)

    def __rich__(self) -> Group:
        with self._lock:
            newest = [track[-1] for track in self.estimates.values()]
            alerts = self.alerts[-_LAST_ALERTS:]
        lives, scores = [], []
        for one in newest:
            if one["rul"] is None:
                scores.append((_score_cells(one), _COLOURS[one["level"]]))
            else:
                lives.append((_life_cells(one), _COLOURS[one["level"]]))
        tables = [_table(f"Live estimates, in {self._unit}", _LIVE_COLUMNS, lives)]
        if scores:
            tables.append(
                _table("Live scores, where 1 is the limit", _SCORE_COLUMNS, sorted(scores))
            )
            alerts = alerts[-1:]  # The second table takes the room of the others.
        return Group(*tables, *map(_alert_line, alerts))

    def score_alerts(self) -> list[Text]:
        """The first alert of each machine that has only a score."""
        first = {one["asset"]: one for one in reversed(self.alerts) if one["rul"] is None}
        return [_alert_line(one) for one in first.values()]

    def verdict(self, lives: dict[str, float], share: float) -> Table:
        """Compare the forecast at `share` of each life with its true length, given in `lives`."""
        rows = []
        for asset, life in lives.items():
            track = self.estimates[asset]
            then = [track[0], *(one for one in track if one["age"] <= share * life)][-1]
            age = then["age"]
            wear = [
                one for one in self.alerts if one["asset"] == asset and one["rule"] != "unfamiliar"
            ]
            cells = [
                asset,
                number(age),
                number(age + then["rul"]),
                f"{number(age + then['rul_p05'])} to {number(age + then['rul_p95'])}",
                number(life),
                f"{number(life - wear[0]['age'])} ahead" if wear else "none",
            ]
            rows.append((cells, ""))
        return _table(f"Predicted against true failure times, in {self._unit}", _END_COLUMNS, rows)
