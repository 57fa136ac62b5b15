"""The report's charts, each as an SVG image."""

import base64
import io
import warnings
from functools import partial
from html import escape
from typing import Any, NamedTuple, TypeVar

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from wearline.formats.bundle import Bundle
from wearline.models.distribution import LEVELS, P05, P95, mean
from wearline_trainer.lives import Life
from wearline_trainer.report import html
from wearline_trainer.scoring import metrics
from wearline_trainer.scoring.cases import Case
from wearline_trainer.scoring.hindsight import Hindsight

BLUE, INK, GREY, AMBER = "#2563a8", "#1c2430", "#8a94a3", "#b36b00"
DASHED: dict[str, Any] = {"linestyle": "--", "color": INK, "lw": 1}  # for the truth, or the ideal
MOST_PANELS = 6  # Two rows of three fit a screen.
_MOST_POINTS = 250  # More points on a line cannot be told apart at the chart's size.
_MOST_LINES = 40  # More lines would hide each other.
# At this size, 9-point text has 11 pixels on a phone.
_PHONE_INCHES, _PHONE_PANEL_INCHES = 3.6, 2.4

Item = TypeVar("Item")

STYLE: Any = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "svg.hashsalt": "wearline",
    "text.parse_math": False,  # A $ in an asset's name must not start a formula.
    "figure.constrained_layout.use": True,
}
styled = partial(matplotlib.rc_context, STYLE)


class Chart(NamedTuple):
    """Two images of one figure, as data addresses."""

    wide: str
    narrow: str  # for a phone


def drawn(figure: Figure) -> Chart:
    """Draw a figure twice. On a phone the panels are stacked, or its text would be too small."""
    wide = _data_address(figure)
    placed = [(axes, spec.num1) for axes in figure.axes if (spec := axes.get_subplotspec())]
    places = sorted({place for _, place in placed})
    column = figure.add_gridspec(len(places), 1, hspace=0.03 * len(places) ** 0.5)
    for axes, place in placed:
        axes.set_subplotspec(column[places.index(place)])
    figure.set_size_inches(_PHONE_INCHES, _PHONE_PANEL_INCHES * len(places) + 0.3)
    return Chart(wide, _data_address(figure))


def captioned(chart: Chart, caption: str) -> str:
    return (
        f'<picture><source media="(max-width: 700px)" srcset="{chart.narrow}">'
        f'<img src="{chart.wide}" alt="{escape(caption)}"></picture>'
    ) + html.note(caption)


def _data_address(figure: Figure) -> str:
    image = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):  # The font may lack a name's glyphs.
        figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()


def thinned(count: int) -> np.ndarray:
    return np.unique(np.linspace(0, count - 1, _MOST_POINTS).astype(int))


def _shown(cases: list[Case]) -> list[Case]:
    """A few lives, from the best forecast to the worst."""
    ranked = sorted(
        (one for one in cases if one.failed), key=lambda one: metrics.pointwise(one)["crps"].mean()
    )
    return spread(ranked or cases)


def spread(ranked: list[Item]) -> list[Item]:
    places = np.linspace(0, len(ranked) - 1, MOST_PANELS).round().astype(int)
    return [ranked[i] for i in np.unique(places)]


def panels(names: list[str], unit: str, label: str) -> tuple[Figure, list[Any]]:
    """A figure with a panel for each life, with age along it."""
    columns = min(len(names), 3)
    rows = -(-len(names) // columns)
    figure = Figure((9, 2.7 * rows))
    parts = [figure.add_subplot(rows, columns, number + 1) for number in range(len(names))]
    for axes, name in zip(parts, names, strict=True):
        axes.set(title=name[:40], xlabel=f"age ({unit})", ylabel=label)
    return figure, parts


def with_legend(figure: Figure) -> Chart:
    pairs = (zip(*axes.get_legend_handles_labels(), strict=True) for axes in figure.axes)
    marks = {label: mark for own in pairs for mark, label in own}
    figure.legend(marks.values(), marks, loc="outside upper right", ncols=3)
    return drawn(figure)


def tracks(cases: list[Case], unit: str) -> Chart:
    shown = _shown(cases)
    figure, parts = panels([case.name for case in shown], unit, f"life left ({unit})")
    for axes, case in zip(parts, shown, strict=True):
        rows = thinned(len(case.ages))
        ages, quantiles = case.ages[rows], case.quantiles[rows]
        low, high = quantiles[:, P05], quantiles[:, P95]
        axes.fill_between(ages, low, high, color=BLUE, alpha=0.18, lw=0, label="90 % range")
        axes.plot(ages, mean(quantiles), color=BLUE, label="estimate")
        axes.plot(
            ages, case.remaining[rows], label="truth" if case.failed else "at least", **DASHED
        )
        axes.set(ylim=(0, None))
    return with_legend(figure)


def diagnoses(cases: list[Case], unit: str) -> Chart:
    """The same lives as `tracks`: the wear index, with the stage or the shocks."""
    shown = _shown(cases)
    figure, parts = panels([case.name for case in shown], unit, "wear index")
    for axes, case in zip(parts, shown, strict=True):
        found, rows = case.diagnosis, thinned(len(case.ages))
        index = found["wear_index"]
        if np.isfinite(index).any():
            axes.plot(case.ages[rows], index[rows], color=BLUE, lw=1, label="wear index")
        else:
            axes.set(yticks=[], ylabel="")
        if "shocks" in found:
            most = np.fmax.accumulate(np.nan_to_num(found["shocks"]))
            new = np.flatnonzero(np.diff(most, prepend=0) > 0)[-_MOST_POINTS:]
            axes.plot(case.ages[new], index[new], "^", color=AMBER, ms=4, label="shock")
        if "stage" in found:
            stages = axes.twinx()
            _draw_stages(stages, case.ages[rows], found["stage"][rows], AMBER, "stage (right)")
            stages.set(ylim=(0.5, np.nanmax(found["stages"]) + 0.5))
            stages.tick_params(axis="y", colors=AMBER)
    return with_legend(figure)


def decoded_paths(paths: list[Hindsight], unit: str) -> Chart:
    figure, parts = panels([path.asset for path in paths], unit, "stage")
    for axes, path in zip(parts, paths, strict=True):
        _draw_stages(axes, path.ages, path.live, AMBER, "at the time")
        _draw_stages(axes, path.ages, path.decoded, INK, "with hindsight", linestyle="--")
    return with_legend(figure)


def _draw_stages(
    axes: Any, ages: np.ndarray, stages: np.ndarray, colour: str, label: str, **style: Any
) -> None:
    axes.step(ages, stages, where="post", color=colour, lw=1.2, label=label, **style)
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))


def beside_age_only(cases: list[Case], by_age: list[Case]) -> list[tuple[list[Case], Any]]:
    """The cases of each model that has any, with the colour and the label of its line."""
    both = (by_age, GREY, "age only"), (cases, BLUE, "this model")
    return [(own, {"color": colour, "label": label}) for own, colour, label in both if own]


def calibration(cases: list[Case], by_age: list[Case], unit: str) -> Chart:
    figure = Figure((9, 3.4))
    promise, scatter = figure.subplots(1, 2)
    promise.plot([0, 100], [0, 100], label="honest", **DASHED)
    for group, style in beside_age_only(cases, by_age):
        promise.plot(100 * LEVELS, 100 * metrics.calibration(group), **style)
    promise.set(
        xlabel="forecast chance of failure by a date (%)", ylabel="how often it had failed (%)"
    )
    promise.legend()
    scores = metrics.pooled(cases)
    every = slice(None, None, 1 + len(scores["truth"]) // 800)
    truth = scores["truth"][every]
    scatter.plot(truth, truth + scores["error"][every], ".", color=BLUE, alpha=0.45, ms=4)
    scatter.plot([0, truth.max()], [0, truth.max()], **DASHED)
    scatter.set(xlabel=f"true life left ({unit})", ylabel=f"estimate ({unit})")
    return drawn(figure)


def health(bundle: Bundle, lives: list[Life], cases: list[Case]) -> Chart:
    figure, unit = Figure((9, 3.2)), bundle.schema.unit
    index, share = figure.subplots(1, 2)
    wear = bundle.preparation["wear"]
    for life in lives[:_MOST_LINES]:
        with np.errstate(all="ignore"):
            level = np.nan_to_num(life.values) @ wear / (np.isfinite(life.values) @ wear**2)
        _draw_life(index, life.age * bundle.step, level, life.failed)
    index.set(xlabel=f"age ({unit})", ylabel="health index (higher is worse)")
    for case in cases[:_MOST_LINES]:
        _draw_life(share, case.ages, 100 * case.health, case.failed)
    share.set(xlabel=f"age ({unit})", ylabel="published health (%)", ylim=(0, 100))
    return drawn(figure)


def _draw_life(axes: Any, ages: np.ndarray, values: np.ndarray, failed: bool) -> None:
    rows = thinned(len(ages))
    axes.plot(ages[rows], values[rows], color=BLUE if failed else GREY, alpha=0.4, lw=0.7)
