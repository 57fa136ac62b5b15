"""The report's figures and charts for a fleet that seldom fails."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from wearline.formats.bundle import Bundle
from wearline.text.figures import period
from wearline_trainer.report import charts
from wearline_trainer.scoring import risk
from wearline_trainer.scoring.cases import Case
from wearline_trainer.scoring.evaluation import Evaluation
from wearline_trainer.scoring.wording import Table, percent


def facts(found: Evaluation) -> list[tuple[str, str]]:
    scores = found.scores
    first, listed = scores["risk"][0], []
    if scores["beyond_chance"]["ranking"]:
        within = period(first["within"], scores["unit"])
        listed.append((percent(first["auc"]), f"ranked right, for failures within {within}"))
    expected = f"{first['expected']:,.1f}"
    listed.append((expected, f"failures were expected, and {first['seen']:,} came"))
    if scores["alerts"] and scores["beyond_chance"]["ranking"]:
        caught = max(rule["caught"] for rule in scores["alerts"])
        listed.append((f"{caught:,} of {scores['failures']:,}", "failures had an alert standing"))
    return listed


def risk_charts(found: Evaluation) -> Iterator[tuple[str, charts.Chart, str]]:
    """Each chart comes between its title and its caption."""
    first, unit = found.scores["risk"][0], found.scores["unit"]
    if first["auc"] is None:
        return
    within = period(first["within"], unit)
    caption = (
        f"First: how many of the failures within {within} lie among the assets that it ranks "
        "highest. Second: an honest risk is on the dashed line."
    )
    yield "Does it find the assets that fail?", _ranking_and_calibration(found), caption
    caption = (
        f"The chance of failure within {within} for a few assets that failed, from the best "
        "warning to the worst. Each uses only the readings up to then."
    )
    yield "The risk before a failure", _tracks(found.cases, first["within"], unit), caption


def _ranking_and_calibration(found: Evaluation) -> charts.Chart:
    first, figure = found.scores["risk"][0], Figure((9, 3.4))
    ranking, honesty = figure.subplots(1, 2)
    shares = np.r_[0.0, np.geomspace(0.001, 1, 120)]
    for cases, style in charts.beside_age_only(found.cases, found.by_age):
        found_shares = _found_among_highest(cases, first["within"], shares)
        ranking.plot(100 * shares, 100 * found_shares, **style)
    ranking.set(xlabel="share of the fleet checked (%)", ylabel="failures found (%)")
    ranking.legend()
    expected, seen = ([band[key] for band in first["calibration"]] for key in ("expected", "seen"))
    most = 1.1 * max(*expected, *seen)
    honesty.plot([0, most], [0, most], **charts.DASHED)
    honesty.errorbar(expected, seen, np.sqrt(seen), fmt="o", color=charts.BLUE, lw=0.8)
    honesty.set(xlabel="failures expected in each group of risk", ylabel="failures seen")
    return charts.drawn(figure)


def _found_among_highest(cases: list[Case], within: float, shares: np.ndarray) -> np.ndarray:
    outcomes, quantiles = risk.of_cases(cases)
    fails, weights = risk.known(outcomes, within)
    ranks = np.unique(-risk.chances_of(quantiles, within), return_inverse=True)[1]
    checked, found = (
        np.r_[0, np.bincount(ranks, one).cumsum()] for one in (weights, weights * fails)
    )
    return np.interp(shares, checked / checked[-1], found / found[-1])


def _tracks(cases: list[Case], within: float, unit: str) -> charts.Chart:
    failed = [
        (case, 100 * risk.chances_of(case.quantiles, within))
        for case in cases
        if case.failed and len(case.ages) > 1
    ]
    shown = charts.spread(sorted(failed, key=lambda one: -one[1][-2]))
    figure, panels = charts.panels([case.name for case, _ in shown], unit, "risk (%)")
    for axes, (case, chances) in zip(panels, shown, strict=True):
        rows = charts.thinned(len(chances))
        axes.plot(case.ages[rows], chances[rows], color=charts.BLUE, label="risk")
        axes.axvline(case.end, label="failure", **charts.DASHED)
        axes.set(ylim=(0, max(1.1 * chances.max(), 5)))
    return charts.with_legend(figure)


def factor_table(bundle: Bundle) -> Table | None:
    """Each sensor's effect on the risk, or None if the model does not give that."""
    if (factors := bundle.summary["details"].get("risk_factors")) is None:
        return None
    rows = []
    for name, factor in factors.items():
        shown = f"{factor:,.2g}" if factor < 10 else f"{factor:,.0f}"
        rows.append([name, "counter" if name in bundle.counters else "level", shown])
    rows += [[name, f"dropped: {why}", "-"] for name, why in bundle.dropped.items()]
    note = "How many times higher the risk is at a sensor's worst than at its best. 1 is no effect."
    return Table(["sensor", "read as", "risk factor"], rows, note, (0, 1))
