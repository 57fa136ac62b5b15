"""`hazard` and the scores that count survivors, against lifelines and a fleet with known rates."""

import json
from dataclasses import replace

import lifelines
import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

from tests.support.commands import attempt, wearline
from tests.support.drives import FAULTY_RATE, USUAL_RATE, drives
from tests.support.waiting import until
from wearline import Monitor, Readings, load_bundle
from wearline.models.distribution import HAZARDS
from wearline.models.hazard import Channels, HazardFilter, HazardParams, filled
from wearline.models.risk import chances_within
from wearline_trainer import evaluate, train
from wearline_trainer.fit.hazard import by_age, landmarks, rare
from wearline_trainer.fit.hazard.regression import exposures, fit_rates
from wearline_trainer.lives import Fleet, Life
from wearline_trainer.scoring import risk
from wearline_trainer.scoring.validation import Checks

DAY, WEEK = 86400.0, 168.0


def late_entrants(count=3000, effect=1.5):
    """Seen from a random age for 30 steps. The rate rises with age, and with a reading that changes."""
    random, lives = np.random.default_rng(0), []
    for number in range(count):
        index = random.integers(0, 200) + np.arange(30)
        x = (np.arange(30) >= random.integers(0, 60)).astype(float)
        waits = random.exponential(1 / (0.004 * (0.5 + index / 100) * np.exp(effect * x)))
        last = np.argmax(waits < 1) if (waits < 1).any() else 29
        end, n = index[last] + min(waits[last], 1.0), last + 1
        steps = (index[:n], index[:n] * 1.0, x[:n, None], np.zeros(n), np.empty((n, 0)))
        lives.append(Life(str(number), *steps, end, bool(waits[last] < 1)))
    return Fleet(None, 1.0, 10_000, lives)


def test_the_effect_of_a_changing_reading_is_that_of_coxs_model():
    fleet = late_entrants()
    channels = replace(landmarks.all_channels(fleet), fast=1e-6)
    rows = landmarks.gather(fleet, channels)
    events, times = exposures(rows.remaining, rows.failed, np.array([0.0, 1.0]))
    age, x = rows.inputs[:, :2].T
    shares = np.stack([np.c_[x, 0 * x], np.c_[age.clip(0, 100), (age - 100).clip(0)] / 100], axis=1)
    rises = fit_rates(shares, events, times)[1]
    table = pd.DataFrame({"x": x, "start": age, "stop": age + 1, "event": events[:, 0]})
    cox = lifelines.CoxTimeVaryingFitter().fit(table, event_col="event")
    assert rises[0, 0, 0] == pytest.approx(cox.params_["x"], abs=0.03)
    assert rises[0, 0, 0] == pytest.approx(1.5, abs=3 * cox.standard_errors_["x"])


def test_age_alone_counts_an_asset_only_from_when_it_was_first_seen():
    fleet = late_entrants(effect=0.0)
    curve, entries = by_age.fit_curve(fleet), [life.age[0] for life in fleet.lives]
    ages = curve.ages[2:-1]

    def oracle(entry):
        fitted = lifelines.KaplanMeierFitter().fit(fleet.ends, fleet.failed, entry=entry)
        hazard = -np.log(fitted.survival_function_at_times(ages).to_numpy())
        return hazard[1:] - hazard[0]  # few are at risk at the youngest ages

    ours = curve.hazard[3:-1] - curve.hazard[2]
    np.testing.assert_allclose(ours, oracle(entries), rtol=0.03)
    assert (ours > 2 * oracle(None)).all()


@pytest.mark.parametrize("silent", [0.0, 3.0, 50.0])
def test_the_intervals_join_into_lifelines_piecewise_exponential(silent):
    rates, none = np.array([0.002, 0.05, 0.01]), np.zeros(0)
    params = HazardParams(
        channels=Channels(width=0, columns=none, counts=none, patience=none),
        starts=[0, 5, 20],
        base=-np.log(1 / rates - 1 / 0.2),
        ceiling=0.2,
        knots=np.zeros((1, 2)),
        rises=np.zeros((1, 1, 3)),
        mean=[0],
        precision=[[1]],
    )
    waits = HazardFilter(params, 10**6).at(np.zeros((1, 1)), np.array([silent]))[0]
    oracle = lifelines.PiecewiseExponentialFitter([5, 20])
    by_then = oracle._cumulative_hazard(1 / rates, silent + np.r_[0.0, waits])
    np.testing.assert_allclose(by_then[1:] - by_then[0], HAZARDS, rtol=1e-9)


def test_a_missing_input_is_its_gaussian_mean_given_the_others():
    covariance, mean = 0.6 + 0.4 * np.eye(4), np.arange(4.0)
    found = filled(np.array([[2.0, np.nan, 1.0, np.nan]]), mean, np.linalg.inv(covariance))[0]
    weights = covariance[1::2, ::2] @ np.linalg.inv(covariance[::2, ::2])
    np.testing.assert_allclose(found[1::2], mean[1::2] + weights @ [2.0, -1.0])


def test_scores_under_censoring_are_those_of_the_whole_lives():
    random, count = np.random.default_rng(0), 60_000
    rates = np.exp(random.normal(-4.5, 1.2, count))
    lives, watched = random.exponential(1 / rates), random.uniform(0, 20, count)
    chances, fails = -np.expm1(-10 * rates), lives <= 10
    outcomes = risk.Outcomes(
        np.arange(count), np.zeros(count), np.minimum(lives, watched), lives <= watched
    )
    found = risk.score(outcomes, HAZARDS / rates[:, None], 10.0)
    assert found["auc"] == pytest.approx(roc_auc_score(fails, chances), abs=0.006)
    assert found["brier"] == pytest.approx(np.mean((chances - fails) ** 2), rel=0.02)
    kaplan_meier = lifelines.KaplanMeierFitter().fit(outcomes.remaining, outcomes.failed)
    assert found["base_risk"] == pytest.approx(1 - kaplan_meier.predict(10.0), rel=1e-3)
    assert found["expected"] == pytest.approx(found["seen"], rel=0.03)


def test_the_end_of_an_export_does_not_make_age_look_useful():
    random = np.random.default_rng(0)
    ends = np.minimum(random.geometric(0.005, 8000), 39)
    life = np.repeat(np.arange(len(ends)), ends)
    age = np.concatenate([np.arange(float(end)) for end in ends])
    outcomes = risk.Outcomes(life, age, ends[life] - age, ends[life] < 39)
    found = risk.score(outcomes, HAZARDS / (1e-4 * (1 + age[:, None])), 30.0)
    assert found["auc"] == pytest.approx(0.5, abs=0.02)
    assert found["base_risk"] == pytest.approx(1 - 0.995**30, rel=0.1)


def test_a_risk_under_the_first_level_is_not_zero():
    assert chances_within(HAZARDS[None] / 1e-5, np.array([7.0]))[0] == pytest.approx(7e-5, rel=0.01)


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("drives")
    drives(1000).to_csv(folder / "drives.csv", index=False)
    return folder / "b", wearline("train", folder / "drives.csv", "-o", folder / "b")


def test_auto_chooses_it_and_prints_no_error_over_failures_alone(trained):
    bundle, printed = load_bundle(trained[0]), trained[1]
    assert (bundle.model, bundle.summary["risk_horizons"]) == ("hazard", [WEEK, 720.0])
    assert "hazard, within 7 days" in printed and "Brier" in printed and "RMSE" not in printed
    assert bundle.summary["validation"]["beats_age"]
    assert next(iter(bundle.summary["details"]["risk_factors"])) == "errors"
    assert json.loads(wearline("inspect", trained[0], "--json"))["risk_horizons"] == [WEEK, 720.0]


def weekly_risks(bundle, errors, hours=12_000):
    """Of one drive, after each day."""
    monitor, found = Monitor(bundle), []
    for day, count in enumerate(errors):
        row = {"hours": hours + 24 * day, "errors": count, "temp": 30 + day % 3}
        values = np.array([[row[name] for name in bundle.schema.columns]], float)
        time = day * DAY if bundle.schema.clock == "wall" else row["hours"]
        monitor.feed(Readings(["d"], np.array([time], float), values))
        found += monitor.estimates()
    return np.array([one["failure_probability"][0]["probability"] for one in found]), found


@pytest.mark.parametrize("leap", [8, 300, 1_000_000])
def test_a_counter_that_leaps_after_a_long_rest_counts_at_once(trained, leap):
    risks, estimates = weekly_risks(load_bundle(trained[0]), [0] * 200 + [leap] * 5)
    assert risks[:200].min() > 0 and risks[:200].max() < 5 * 7 * USUAL_RATE
    # Some 40 failures give the risk at any one count only to within a factor of three.
    assert (np.abs(np.log(risks[200:] / (7 * FAULTY_RATE))) < np.log(3.2)).all()
    assert {one["status"] for one in estimates[3:]} <= {"ok", "beyond_horizon"}
    assert estimates[199]["alerts"] == [] and "plan-repair" in estimates[201]["alerts"]
    assert estimates[200]["drivers"][0] == {"sensor": "errors", "value": leap, "baseline": 0}


def test_assets_may_enter_at_any_count_of_a_meter():
    bundle = train(drives(500).drop(columns="time"), time_column="hours")
    assert (bundle.model, bundle.step, bundle.summary["risk_horizons"][0]) == ("hazard", 24, WEEK)
    risks = weekly_risks(bundle, [0] * 10 + [50] * 3, hours=20_000)[0]
    assert risks[9] < 5 * 7 * USUAL_RATE and 0.4 < risks[-1] / (7 * FAULTY_RATE) < 2


def test_evaluate_and_the_report_speak_of_risk(trained, tmp_path):
    frame = drives(700, seed=1)
    scores = evaluate(trained[0], frame, report=tmp_path / "r.html")
    week, page = scores["risk"][0], (tmp_path / "r.html").read_text()
    assert (scores["verdict"], scores["rmse"]) == ("worth_using", None)
    assert week["auc"] > 0.8 and week["brier"] < scores["age_only"]["risk"][0]["brier"]
    assert week["seen"] == frame["failed"].sum() == pytest.approx(week["expected"], rel=0.3)
    assert "RMSE" not in page and "Brier score" in page and "Can the risks be trusted?" in page
    assert page.count(f"{100 * week['auc']:.0f} %") >= 3  # the verdict, its figure and the table

    healthy = evaluate(trained[0], drives(3, seed=2).assign(failed=False))
    assert (healthy["verdict"], healthy["risk"][0]["seen"]) == ("unproven", 0)


@pytest.mark.parametrize(
    ("failed", "blend", "hazard", "beats_age", "chosen"),
    [
        (0.05, 0.6, 0.62, True, True),
        (0.05, 0.4, 0.6, True, False),
        (0.4, 0.6, 0.5, True, False),  # too little to give up the life left for
        (0.4, 0.6, 0.3, True, True),
        (0.4, 1.0, 0.95, True, True),
        (0.4, 1.0, 0.95, False, False),
    ],
)
def test_the_choice_between_it_and_the_blend(failed, blend, hazard, beats_age, chosen):
    scores = {"age": {"brier": 1.0}, "auto": {"brier": blend}}
    assert rare.is_better({"brier": hazard, "beats_age": beats_age}, scores, failed) == chosen


def test_the_brier_score_of_validation_favours_the_true_rate():
    random = np.random.default_rng(0)
    lives, watched = random.exponential(200, 1500), random.uniform(20, 100, 1500)
    ages = np.arange(100.0)
    fleet = Fleet(
        None,
        1.0,
        10_000,
        [
            Life("a", None, ages[ages < min(pair)], None, None, None, min(pair), pair[0] < pair[1])
            for pair in zip(lives, watched, strict=True)
        ],
    )
    checks = Checks(fleet)
    scores = [
        checks.brier(np.tile(HAZARDS * mean, (len(checks.ages), 1))) for mean in (100, 200, 400)
    ]
    risks = -np.expm1(-np.array([2.5, 5, 10, 20]) / 200)
    assert np.argmin(scores) == 1 and scores[1] == pytest.approx(
        np.mean(risks * (1 - risks)), rel=0.2
    )


def test_the_risk_does_not_depend_on_how_long_an_asset_has_been_watched(trained):
    risks = weekly_risks(load_bundle(trained[0]), [0] * 60)[0]
    assert risks[10:].max() < 1.2 * risks[10:].min()


@pytest.mark.parametrize(("given", "words"), [("7d", "numbers above 0"), ("5000", "watched for")])
def test_horizons_that_cannot_be_checked_are_refused(tmp_path, given, words):
    drives(150).to_csv(tmp_path / "h.csv", index=False)
    flags = ("--model", "hazard", "--set", f"horizons={given}")
    ran = attempt("train", tmp_path / "h.csv", "-o", tmp_path / "b", *flags)
    assert ran.status == 2 and words in ran.err


def test_risk_and_its_alert_through_a_real_broker(trained, broker, agents):
    agent = agents(broker.url, {"name": "drives", "bundle": trained[0]})
    client = broker.client("wearline/#")

    def send(days, errors):
        rows = (
            {"time": 1.79e9 + day * DAY, "hours": 9000 + 24 * day, "temp": 30 + day % 3}
            for day in days
        )
        client.send(*(("plant/d1/telemetry", row | {"errors": errors}) for row in rows))
        until(lambda: client.estimates().get("d1", {}).get("readings") == days.stop, agent.log)
        return client.estimates()["d1"]

    assert send(range(10), 0)["failure_probability"][0]["probability"] < 0.01
    agent.stop()
    agent.start()
    chances = send(range(10, 13), 40)["failure_probability"]
    assert [one["within"] for one in chances] == [WEEK, 720] and chances[0]["probability"] > 0.08
    until(client.alerts, agent.log)
    message = next(one["message"] for one in client.alerts() if one["rule"] == "plan-repair")
    assert "of failing within 30 days, where" in message and "errors is 40, up from 0" in message
    assert "left" not in message


@pytest.mark.parametrize(
    ("usual", "warning", "critical"),
    [
        ([1e-5, 4e-5], 0.01, 0.01),
        ([0.001, 0.004], 0.02, 0.03),
        ([0.01, 0.04], 0.2, 0.1),
        ([0.06, 0.2], 0.5, 0.3),
    ],
)
def test_default_alerts_follow_the_fleets_usual_risk(trained, usual, warning, critical):
    bundle = load_bundle(trained[0])
    rules = Monitor(replace(bundle, base_risks=usual)).rules
    assert [(one.within, one.probability) for one in rules] == [(720, warning), (WEEK, critical)]


@pytest.mark.parametrize(
    ("watched", "step", "unit", "horizons"),
    [
        (936, 24, "hours", [168, 720]),
        (365, 1, "days", [7, 30]),
        (5000, 10, "km", [70, 300]),
        (19, 1, "cycles", [3, 10]),
        (1, 1, "cycles", [1]),
    ],
)
def test_default_horizons_suit_the_step_and_stay_within_the_records(watched, step, unit, horizons):
    outcomes = risk.Outcomes(np.arange(9), np.zeros(9), np.full(9, watched), np.zeros(9, bool))
    assert risk.usual_horizons(outcomes, step, unit) == horizons
