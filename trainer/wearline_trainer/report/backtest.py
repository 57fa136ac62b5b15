"""The report of `backtest`: each asset's years, with its alerts and its faults marked."""

from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wearline.formats.bundle import Bundle
from wearline_trainer.backtesting import words
from wearline_trainer.backtesting.detectable import Findings, tested_columns
from wearline_trainer.backtesting.faults import Judged
from wearline_trainer.backtesting.fleet import Backtest
from wearline_trainer.backtesting.following import Followed
from wearline_trainer.report import charts, html
from wearline_trainer.report.detection import missed_section, score_axis

_MOST_ASSETS = 48  # Each takes a moment to draw, so a large fleet shows those with the most to see.
_MOST_POINTS = 900
_SHADES = {"warning": "#f3d9a4", "critical": "#efb0a8"}
_GREEN, _RED, _GREY = "#23854f", "#c0392b", "#8a94a3"
_CAPTION = (
    "Amber: a warning stands. Red: a critical alert. Grey: it is learning. A green triangle is a "
    "fault that was warned of, and a red cross one that was not, or grey if it was not watched. "
    "The line may skip a short peak."
)


def backtest_page(fleets: Sequence[tuple[Backtest, Findings]]) -> str:
    parts = ["<h1>Wearline: what it would have told you</h1>"]
    for found, added in fleets:
        sections = {"Each asset": _charts(found)}
        sections |= missed_section(added, found.fleet.settings.bundle.schema)
        if found.figures["sensitivities"]:
            sections["Other sensitivities"] = html.table(words.trade_table(found.figures))
        sections |= {title: html.table(table) for title, table in words.tables(found).items()}
        if alerts := found.figures["alerts"][: words.MOST_ROWS]:
            messages = "".join(f"<li>{escape(one['message'])}</li>" for one in alerts)
            sections["Alerts"] += (
                f"<details><summary>As sent</summary><ol>{messages}</ol></details>"
            )
        parts += [html.verdict_box(words.verdict(found)), html.sections(sections)]
    return html.document(*parts)


def _charts(found: Backtest) -> str:
    each = list(zip(found.followed, found.faults, strict=True))
    ranked = sorted(range(len(each)), key=lambda k: -len(each[k][0].alerts) - len(each[k][1]))
    shown, images = [each[k] for k in sorted(ranked[:_MOST_ASSETS])], []
    for first in range(0, len(shown), charts.MOST_PANELS):
        some = shown[first : first + charts.MOST_PANELS]
        with charts.styled():
            figure = Figure((9, 0.3 + 1.7 * len(some)))
            for axes, one in zip(
                figure.subplots(len(some), squeeze=False)[:, 0], some, strict=True
            ):
                _draw(axes, found, *one)
            images.append(charts.captioned(charts.drawn(figure), _CAPTION))
    cut = f"These are the {len(shown)} of {len(each):,} assets with the most alerts and faults."
    return html.note(cut) * (len(shown) < len(each)) + "".join(images)


def _draw(axes: Axes, found: Backtest, asset: Followed, faults: list[Judged]) -> None:
    bundle, moments = found.fleet.settings.bundle, asset.stream.moments
    is_wall = bundle.schema.clock == "wall"

    def place(times: Any) -> Any:
        return dates.date2num(np.array(times).astype("datetime64[s]")) if is_wall else times

    label, times, values = _curve(bundle, asset)
    if len(times):
        starts = np.arange(0, len(times), 1 + len(times) // _MOST_POINTS)
        axes.plot(place(times[starts]), np.fmax.reduceat(values, starts), color=charts.BLUE, lw=1)
    if label == "score":
        score_axis(axes, values)
    if bundle.kind.detects:
        until = moments[min(asset.first_judged, len(moments) - 1)]
        until = min(until, times[np.isfinite(values)].min(initial=until))
        axes.axvspan(place(moments[0]), place(until), color="#eceff3", lw=0)
    for alert in asset.alerts:
        shade, span = _SHADES[alert.changes[-1]["level"]], np.clip(alert[:2], *moments[[0, -1]])
        axes.axvspan(*place(span), color=shade, lw=1, zorder=0.5)  # The edge shows a short one.
    last = moments[-1] + 0.02 * np.ptp(moments)
    for fault, warned, is_watched, _ in (
        one for one in faults if moments[0] <= one[0].time <= last
    ):
        color, at = _GREEN if warned.by else _RED if is_watched else _GREY, place(fault.time)
        axes.axvline(at, color=color, lw=0.8)
        mark = {"marker": "v" if warned.by else "x", "color": color, "clip_on": False}
        axes.plot(at, 1, transform=axes.get_xaxis_transform(), **mark)  # type: ignore[arg-type]
    if is_wall:
        axes.xaxis.set_major_locator(locator := dates.AutoDateLocator(found.zone, 3, 9))
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, found.zone))
    else:
        axes.set_xlabel(bundle.schema.unit)
    axes.set_title(asset.stream.asset[:60], loc="left", pad=8)
    axes.set_ylabel(label[:24])


def _curve(bundle: Bundle, asset: Followed) -> tuple[str, np.ndarray, np.ndarray]:
    """The label, times and values of the score, or else the remaining life, or else a sensor."""
    if asset.estimates and (bundle.kind.detects or bundle.forecaster):
        logged = np.concatenate(asset.estimates)
        if bundle.kind.detects:
            return "score", logged["time"], logged["anomaly"]
        return f"{bundle.schema.unit} left", logged["time"], logged["rul"]
    name = (tested_columns(bundle) or bundle.schema.columns)[0]
    return name, asset.stream.moments, asset.stream.values[:, bundle.schema.columns.index(name)]
