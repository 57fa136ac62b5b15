"""Advice follows from the verdict, chance is not shown as a result, and the first screen is plain."""

import copy
import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.support.commands import attempt, wearline
from tests.support.drives import drives
from wearline.models.distribution import LEVELS
from wearline.monitor.decisions import Costs
from wearline_trainer.history.read import ReadOptions, read_history, read_lives
from wearline_trainer.report import charts, html, page, tables
from wearline_trainer.scoring import chance, policy
from wearline_trainer.scoring.cases import Case
from wearline_trainer.scoring.evaluation import DEFAULT_COSTS, Evaluation, evaluate
from wearline_trainer.scoring.risk_verdict import is_cost_clear
from wearline_trainer.scoring.verdict import judge
from wearline_trainer.scoring.wording import Table
from wearline_trainer.simulate.fleet import simulate_fleet
from wearline_trainer.training import train_bundle
from wearline_trainer.work import Context


def noise(seed, assets, shape):
    """Lives that wear out with age, and two sensors that show nothing of it."""
    random, lives = np.random.default_rng(seed), []
    for number in range(assets):
        end = int(np.ceil(100 * random.weibull(shape))) + 3
        cycle, a, b = np.arange(1, end + 1), random.normal(2, 0.1, end), random.normal(50, 1, end)
        columns = {"cycle": cycle, "a": a, "b": b, "failed": cycle == end}
        lives.append(pd.DataFrame({"asset": f"m{seed}-{number}", **columns}))
    return pd.concat(lives)


def judged(bundle, frame):
    return evaluate(bundle, read_lives(frame, bundle.schema, ReadOptions()))


def case(end, forecast, spacing=1.0, failed=True):
    """A life whose forecast at each age is `forecast(ages)`, give or take a fifth."""
    ages = np.arange(end, 0, -spacing)[::-1]
    quantiles = np.outer(forecast(ages), np.exp(0.2 * stats.norm.ppf(LEVELS)))
    return Case("a", ages, quantiles, np.ones(len(ages)), end, failed)


@pytest.fixture(scope="module")
def history(bundle):
    return read_lives(simulate_fleet(8, seed=5), bundle("auto").schema, ReadOptions())


@pytest.fixture(scope="module")
def good(bundle, history):
    return evaluate(bundle("auto"), history)


@pytest.fixture
def no_charts(monkeypatch):
    """Drawing takes most of a report's time."""
    monkeypatch.setattr(charts, "drawn", lambda figure: charts.Chart("", ""))


# In these trainings the age-only model drew unlucky lives, so noise often has the smaller error.
@pytest.mark.parametrize(
    ("seed", "model", "assets", "shape"),
    [(7, "countdown", 14, 3), (15, "countdown", 30, 1.5), (21, "hmm", 30, 1.5)],
)
def test_useless_sensors_are_never_recommended(seed, model, assets, shape):
    lives = read_history(noise(seed, assets, shape), ReadOptions())
    bundle, seemed_better = train_bundle(lives, Context(jobs=1), model, validate=False), 0
    for fleet in range(10):
        found = judged(bundle, noise(1000 + fleet, (7, 15)[fleet % 2], shape))
        scores, text = found.scores, " ".join(found.verdict.lines)
        seemed_better += scores["crps"] < 0.9 * scores["age_only"]["crps"]
        assert scores["verdict"] in ("no_better", "unproven")
        assert found.verdict.advice.startswith("Keep your present plan")
        assert not re.search("Promising|Useful|Better|use the alerts|Plan by age|% less", text)
        assert "against" not in text or scores["mae"] > scores["age_only"]["mae"]
    assert seemed_better >= 2


def noisy_drives(count, seed):
    """Drives whose counter leaps at times that have nothing to do with their failures."""
    frame, random = drives(count, seed=seed), np.random.default_rng(seed)
    onset, leap = random.integers(-10, 300, count), np.exp(random.uniform(1, 6, count)).round()
    own = frame["asset"].factorize()[0]
    return frame.assign(errors=(frame.groupby("asset").cumcount() >= onset[own]) * leap[own])


def test_a_useless_ranking_is_never_recommended():
    lives = read_history(noisy_drives(600, 1), ReadOptions())
    bundle = train_bundle(lives, Context(jobs=1), "hazard", validate=False)
    for fleet in range(5):
        verdict = judged(bundle, noisy_drives(250, 60 + fleet)).verdict
        assert verdict.key in ("no_better", "unproven")
        assert verdict.advice.startswith("Keep your present plan") and "%" not in verdict.reason


@pytest.mark.parametrize("spacing", [1.0, 7.3])
@pytest.mark.parametrize("slope", [-0.3, 0.3])
def test_forecasts_that_know_only_age_and_noise_seldom_seem_to_tell(spacing, slope):
    random, fooled = np.random.default_rng(0), 0
    for fleet in range(100):
        ends, spread = 10 + 100 * random.weibull(3, 12), 0.3 * (fleet % 2)
        cases = [
            case(end, lambda age, k=k: k * (100 + slope * age), spacing, random.random() < 0.8)
            for end, k in zip(ends, random.lognormal(0, spread, 12), strict=True)
        ]
        fooled += chance.sensors_tell(cases)
    assert fooled <= 3


def test_five_failures_can_show_that_the_sensors_tell():
    cases = [case(end, lambda age, end=end: end - age) for end in (80.0, 90.0, 100.0, 110.0, 120.0)]
    assert chance.sensors_tell(cases) and not chance.sensors_tell(cases[:3])


def test_the_test_of_a_mean_is_students():
    random = np.random.default_rng(0)
    for values in random.normal(0.7, 1, (40, 8)):
        found = chance.beyond_chance(lambda kept, own=values: own[kept].mean(), np.ones(8, bool))
        assert found == (stats.ttest_1samp(values, 0).pvalue < 0.05)


@pytest.mark.parametrize("failure", [1.5, 10])
def test_the_best_interval_is_the_cheapest_of_all(failure):
    random, costs = np.random.default_rng(0), Costs(1, failure)
    for _ in range(30):
        ends, failed = np.ceil(20 * random.weibull(2, 15)), random.random(15) < 0.7
        best = policy._best_interval(ends, failed, costs)
        tried = [best, np.inf, *(ends[failed] - 1e-9)]
        rates = [policy.play(ends, failed, np.full(15, age), costs).cost_rate for age in tried]
        assert rates[0] == pytest.approx(min(rates), rel=1e-8)


def test_a_cost_that_hangs_on_one_failure_gets_no_figure(good):
    ends = (50.0, 90.0, 95.0, 100.0, 105.0, 110.0, 120.0)
    cases = [case(end, lambda age: np.maximum(80 - age, 0.1)) for end in ends]
    found = replace(good, cases=cases, by_age=cases, rules=())
    own = found.scores["costs"]["policies"]["model"]
    assert (own["failures"], own["beyond_chance"]) == (1, False)
    assert "cannot be told apart in cost from replacing every 50 " in found.verdict.lines[1]
    rows = {row[0]: row[1] for row in tables.cost_table(found.scores).rows}
    assert rows["this model"] == rows["age only"] == "within chance"


def test_a_sensor_that_shows_only_the_last_days_is_worth_using(good):
    ends = np.ceil(20 + 100 * np.random.default_rng(0).weibull(1.5, 30))
    by_age = [case(end, lambda age: 90 + 0 * age) for end in ends]
    cases = [case(end, lambda age, end=end: np.where(end - age < 4, 0.5, 90)) for end in ends]
    scores = copy.deepcopy(
        Evaluation(good.bundle, cases, by_age, (), DEFAULT_COSTS, None, False).scores
    )
    scores["uncapped"]["coverage"] = 0.9
    assert scores["crps"] > 0.9 * scores["age_only"]["crps"]
    assert judge(scores, good.bundle).key == "worth_using"


def test_no_gain_counts_that_the_sensors_did_not_earn(good, monkeypatch):
    monkeypatch.setattr(chance, "sensors_tell", lambda cases: False)
    verdict = replace(good).verdict
    assert verdict.key == "unproven" and not re.search("against|% less", " ".join(verdict.lines))
    assert "An alert by age alone may do as well." in verdict.findings[1].text


def test_a_gain_within_chance_is_not_promising(good):
    scores = copy.deepcopy(good.scores)
    scores["beyond_chance"] |= {"sensors": False, "error": False}
    scores["costs"]["policies"]["model"]["beyond_chance"] = False
    verdict = judge(scores, good.bundle)
    assert (verdict.key, verdict.headline) == ("unproven", "Not shown to be better than age alone.")
    assert verdict.reason.endswith("which is not clearly better than by age alone.")


@pytest.mark.parametrize(
    ("is_clear", "missed", "key", "advice"),
    [
        (True, 0, "costly", "Do not time replacements by it."),
        (True, 8, "costly", "Do not time replacements by it. Keep your inspections, and do not"),
        (False, 0, "unproven", "Keep your present plan"),
    ],
)
def test_the_advice_heeds_every_flaw(good, is_clear, missed, key, advice):
    scores = copy.deepcopy(good.scores)
    own, fixed = (scores["costs"]["policies"][name] for name in ("model", "fixed_interval"))
    own |= {"cost_rate": 1.91 * fixed["cost_rate"], "beyond_chance": is_clear}
    scores["alerts"] = [one | {"caught": 8 - missed, "missed": missed} for one in scores["alerts"]]
    verdict = judge(scores, good.bundle)
    assert verdict.key == key and verdict.advice.startswith(advice)
    assert ("91 %" in " ".join(verdict.lines)) == is_clear


@pytest.mark.parametrize(
    ("alerted", "caught", "is_clear"),
    [(2, 2, False), (60, 7, False), (20, 15, True), (90, 1, True)],
)
def test_a_saving_over_waiting_needs_more_than_a_lucky_catch(alerted, caught, is_clear):
    scores = {"lives": 500, "costs": {"planned": 1, "failure": 10}}
    rule = {"alerted": alerted, "caught": caught, "missed": 20 - caught}
    assert is_cost_clear(scores, rule) == is_clear


def test_the_first_screen_has_one_error_and_one_coverage(good, history, no_charts):
    shown = page.render(good.bundle, good, history).partition("<body>")[2]
    top, _, rest = shown.partition("<section>")
    assert set(re.findall(r"off by ([\d.]+)|<b>([\d.]+) cycles", top)) == {
        (f"{good.scores['mae']:.2f}", ""),
        ("", f"{good.scores['mae']:.2f}"),
    }
    coverages = re.findall(r"(\d+) %(?:</b>)? ?of the time", top)
    assert set(coverages) == {f"{100 * good.scores['coverage']:.0f}"}
    assert rest.startswith("<h2>Estimates against the truth")
    for term in ("MAE", "RMSE", "CRPS", "PHM08", "alpha-lambda", "prognostic horizon"):
        assert term not in top and f'<td>{term}</td><td class="words">' in rest


def test_the_costs_reach_the_report_of_train(tmp_path, no_charts):
    noise(0, 15, 3).to_csv(tmp_path / "h.csv", index=False)
    flags = "--model", "age", "--costs", "1:1.5", "--report", tmp_path / "r.html"
    wearline("train", tmp_path / "h.csv", "-o", tmp_path / "b", *flags)
    shown = (tmp_path / "r.html").read_text()
    assert "If a failure costs 1.5 times as much as a planned repair" in shown
    assert "costs 1 and a failure 1.5," in shown and "10 times" not in shown


@pytest.mark.parametrize(
    ("flags", "costs"),
    [
        ((), (1, 4, 2)),
        (("--costs", "1:10"), (1, 10, 2)),
        (("--costs", "2:3"), (2, 3, 2)),
        (("--lead-time", "5"), (1, 4, 5)),
    ],
)
def test_flags_go_before_the_costs_of_a_config(bundle_path, tmp_path, flags, costs):
    simulate_fleet(2, seed=5).to_csv(tmp_path / "h.csv", index=False)
    fleet = {"bundle": str(bundle_path("age")), "topic": "plant/{asset}"}
    fleet["costs"] = {"planned": 1, "failure": 4, "lead_time": 2}
    (tmp_path / "c.yaml").write_text(
        json.dumps({"mqtt": {"url": "mqtt://localhost"}, "fleets": [fleet]})
    )
    given = bundle_path("age"), tmp_path / "h.csv", "-c", tmp_path / "c.yaml"
    ran = attempt("evaluate", *given, "--json", *flags)
    scores = json.loads(ran.out)
    assert tuple(scores["costs"][key] for key in ("planned", "failure", "lead_time")) == costs
    assert f"costs {costs[1] / costs[0]:g} times as much" in scores["reasons"][1]
    assert ("The costs are 1:4, from" in ran.err) == ("--costs" not in flags)


def test_only_a_table_too_wide_for_a_phone_becomes_cards(good):
    wide, narrow = (
        html.table(make(good.scores)) for make in (tables.cost_table, tables.accuracy_table)
    )
    assert 'class="cards"' in wide and '<td data-label="against fixed">' in wide
    assert "cards" not in narrow and "data-label" not in narrow
    assert "cards" not in html.table(Table(["as sent"], [["a long message " * 20]]))
