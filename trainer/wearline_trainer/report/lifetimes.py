"""What the ages at failure say by themselves: the Weibull fit, its plot and the best interval."""

from html import escape
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from wearline.formats.bundle import Bundle
from wearline.formats.summary_words import short_records_caution, weibull_lines
from wearline_trainer.history.records import History
from wearline_trainer.preparing.stepping import to_fleet
from wearline_trainer.report import charts, html
from wearline_trainer.survival import kaplan_meier
from wearline_trainer.weibull import cost_rate

_PERCENTS = np.array([0.1, 1, 2, 5, 10, 20, 50, 63.2, 90, 99])


def _paper(share: np.ndarray) -> np.ndarray:
    """The scale on which a Weibull distribution is a straight line."""
    return np.log(-np.log1p(-share))


def _plots(fit: dict[str, Any], ends: np.ndarray, failed: np.ndarray, unit: str) -> charts.Chart:
    times, survival = kaplan_meier(ends, failed)
    drops = -np.diff(survival, prepend=1.0)
    # Each failure is drawn halfway up its step, so that the last is not at 100 %.
    shown = (drops > 0) & (times > 0)
    times, heights = times[shown], _paper((1 - survival - drops / 2)[shown])
    figure = Figure((9, 3.6))
    left, right = figure.subplots(1, 2)
    ages = np.array([0.7 * times[0], 1.3 * times[-1]])
    left.semilogx(times, heights, "o", markersize=3, label="failures")
    left.semilogx(ages, fit["shape"] * np.log(ages / fit["scale"]), label="Weibull fit")
    left.set_yticks(_paper(_PERCENTS / 100), [f"{one:g} %" for one in _PERCENTS])
    left.set(xlabel=f"age ({unit})", ylabel="failed by then", ylim=(heights.min() - 0.5, 1.8))
    ticks = [float(f"{age:.2g}") for age in np.geomspace(ages[0], ages[1], 5)]
    left.set_xticks(ticks, [f"{age:,.12g}" for age in ticks])
    left.minorticks_off()
    left.legend()
    ages = np.linspace(0.02, 2, 200) * fit["scale"]
    right.plot(ages, 100 * cost_rate(ages, fit["shape"], fit["scale"], fit["cost_ratio"]))
    right.axhline(100, color="grey", linestyle="--")
    right.set(
        xlabel=f"fixed interval ({unit})", ylabel="cost, as % of running to failure", ylim=(0, 150)
    )
    return charts.drawn(figure)


def lifetimes_section(bundle: Bundle, history: History) -> str:
    fit = bundle.summary.get("weibull")
    if not fit:
        return "<section><p>Too few failures at different ages for a Weibull fit.</p></section>"
    fleet = to_fleet(bundle, history)
    with charts.styled():
        chart = _plots(fit, fleet.ends * fleet.step, fleet.failed, bundle.schema.unit)
    caption = (
        "First: the Weibull probability plot. Points that bend away from the line mean more than one "
        "way of failing. Second: the cost of each fixed replacement interval."
    )
    lines = "<br>".join(map(escape, weibull_lines(bundle)))
    meaning = "A shape above 1 means wear. By the scale 63 % have failed, and by the B10 life 10 %."
    body = f'<p>{lines}</p><p class="note">{meaning}</p>{charts.captioned(chart, caption)}'
    return html.sections({"How long they last": body})


def lifetimes_page(bundle: Bundle, history: History) -> str:
    """The report on work orders alone, which have no readings to score a forecast on."""
    part = f" of the part {bundle.schema.part}" if bundle.schema.part else ""
    about = (
        f"Bundle {bundle.id}, from work orders alone: {bundle.summary['lives']} lives{part}, of which "
        f"{bundle.failures} failed. {short_records_caution(bundle)}"
    )
    return html.document(
        f"<h1>Wearline: what do the work orders say?</h1><p>{escape(about)}</p>",
        lifetimes_section(bundle, history) + "".join(map(html.note, history.notes)),
    )
