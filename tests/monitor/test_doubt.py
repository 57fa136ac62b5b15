"""Forecasts for a part whose wear has fallen back, and for one whose age is not known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.monitor.test_repairs import filter_path, two_parts
from tests.support import fleets
from tests.support.configured import bare, feed_rows
from wearline import Monitor
from wearline.domain.readings import Event
from wearline.features.preparation import UNLIMITED
from wearline.models.age import AgeFilter, AgeParams
from wearline.models.distribution import LEVELS
from wearline.monitor.by_age import mixed, since_first_seen
from wearline.monitor.estimate import STATUSES
from wearline.monitor.events import apply_event
from wearline_trainer import train
from wearline_trainer.simulate.fleet import simulate_fleet


def after_service(bundle, frame, end):
    monitor = fleets.fed(bundle, frame[:end])[0]
    apply_event(monitor, Event("p", "serviced"), 0.0)
    return monitor.traced(fleets.readings(bundle, frame[end:]))


@pytest.mark.parametrize("model", ["auto", "countdown", "boosted", "hmm", "hsmm-sir", "right-time"])
def test_wear_that_falls_back_on_the_same_part_puts_the_forecast_in_doubt(bundle, model):
    """The range holds both an early failure, as age foresees, and a whole second life."""
    frame, end = two_parts()
    estimates, alerts = after_service(bundle(model), frame, end)
    figures, left = estimates.forecast.figures, np.arange(len(frame) - end)[::-1]
    assert {STATUSES[one] for one in estimates.status[10:60]} == {"doubtful"}
    assert (figures["rul_p05"][10:40] < 20).all() and np.isnan(estimates.inferred_age).all()
    assert (left[10:60] < figures["rul_p95"][10:60]).all() and figures["rul_p50"].max() < 250
    critical = [one["state"] for one in alerts if one["level"] == "critical"]
    assert critical[-2:] == ["resolved", "firing"]
    assert STATUSES[estimates.status[-5]] == "ok" and figures["rul_p50"][-5] < 20


def test_the_doubt_begins_with_the_fall_though_the_part_was_first_seen_worn(bundle):
    frame, end = two_parts(3)
    monitor = Monitor(bundle("countdown"))
    apply_event(monitor, Event("p", "installed", at=0.0), 0.0)
    monitor.feed(fleets.readings(monitor.bundle, frame[end - 9 : end]))
    apply_event(monitor, Event("p", "serviced"), 0.0)
    estimates, _ = monitor.traced(fleets.readings(monitor.bundle, frame[end : end + 40]))
    assert {STATUSES[one] for one in estimates.status[3:]} == {"doubtful"}


def test_wear_that_falls_only_half_way_with_no_event_is_doubted_too(bundle):
    frame, end = two_parts()
    back = frame[int(0.6 * end) : end].assign(cycle=lambda one: one["cycle"] + end - int(0.6 * end))
    monitor, _ = fleets.fed(bundle("countdown"), pd.concat([frame[:end], back[:12]]))
    (estimate,) = monitor.estimates()
    assert estimate["status"] == "doubtful" and "looks-repaired" not in estimate["alerts"]
    assert estimate["rul_p05"] < len(back) - 12 < estimate["rul_p95"]


def put_back(life, at, to):
    """From the share `at` of the life, the readings are those of the share `to`. It ends as before."""
    at, to = int(at * len(life)), int(to * len(life))
    rows = np.r_[:at, to : to + len(life) - at]
    return life.iloc[rows].assign(asset="p", cycle=life["cycle"].to_numpy()), at


@pytest.mark.parametrize("serviced", [True, False])
def test_a_fall_that_single_readings_hardly_show_is_doubted(serviced):
    """The rise is about three times the noise, so only the mean of several steps shows the fall."""
    random, frame = np.random.default_rng(0), simulate_fleet(48, 5)
    frame["vibration"] += random.normal(0, 0.1, len(frame))
    lives = [life for _, life in frame[["asset", "cycle", "load", "vibration"]].groupby("asset")]
    bundle = train(pd.concat(lives[:36]), model="countdown", conditions="load")
    for life in lives[36:]:
        sound = fleets.fed(bundle, life)[0].state.engine.snapshot(0).cursors.cursor
        assert np.isnan(sound["low_level"]).all()
        fallen, at = put_back(life, 0.85, 0.2)
        monitor, _ = fleets.fed(bundle, fallen[:at])
        if serviced:
            apply_event(monitor, Event("p", "serviced"), 0.0)
        monitor.feed(fleets.readings(bundle, fallen[at:]))
        (estimate,) = monitor.estimates()
        if serviced or "looks-repaired" not in estimate["alerts"]:
            assert (estimate["status"], estimate["doubt"]) == ("doubtful", "fell_back")
            assert estimate["rul_p05"] < 20


def test_the_doubt_outlasts_a_fall_that_is_undone_fast(bundle):
    """The service hid the wear, which then catches up: the part fails when it would have anyway."""
    for seed in range(4):
        frame, end = two_parts(seed)
        life, at = frame[:end], int(0.8 * end)
        rows = np.r_[:at, np.linspace(0.3 * end, end - 1, end - at).astype(int)]
        hidden = life.iloc[rows].assign(cycle=life["cycle"].to_numpy())
        estimates, _ = after_service(bundle("auto"), hidden, at)
        assert {STATUSES[one] for one in estimates.status[3:]} == {"doubtful"}


def test_a_lesser_fall_is_no_fresh_start(bundle):
    frame, end = two_parts()
    monitor, _ = fleets.fed(
        bundle("countdown"), put_back(frame[:end], 0.9, 0.72)[0][: int(0.9 * end) + 9]
    )
    (cursor,) = monitor.state.engine.snapshot(0).cursors.cursor
    assert not np.isnan(cursor["doubted_age"]) and not cursor["same_part"]


def test_a_fall_by_less_than_half_is_mostly_doubted(bundle):
    """The wear is steep here, so it undoes such a fall within a few steps, and noise hides some."""
    doubted, preparation = 0, bundle("countdown").preparation | {"setback": UNLIMITED}
    trusting = replace(bundle("countdown"), preparation=preparation)
    for _, life in fleets.unseen(12).groupby("asset"):
        fallen, at = put_back(life, 0.9, 0.75)
        (estimate,) = fleets.fed(bundle("countdown"), fallen[: at + 8])[0].estimates()
        if estimate["doubt"] == "fell_back":
            doubted += 1
            (misled,) = fleets.fed(trusting, fallen[: at + 8])[0].estimates()
            assert estimate["rul_p50"] < misled["rul_p50"]
    assert doubted >= 8


@pytest.mark.parametrize("model", ["auto", "countdown", "boosted"])
def test_a_worn_part_gets_its_critical_alert_though_the_model_is_failing(bundle, model):
    """The wear stands still for 120 cycles, and then goes on to a failure."""
    for _, life in fleets.unseen(5).groupby("asset"):
        at = int(0.75 * len(life))
        rows = np.r_[:at, at - np.arange(120) % 8, at : len(life)]
        paused = life.iloc[rows].assign(cycle=np.arange(1, len(rows) + 1))
        alerts = fleets.fed(bundle(model), paused)[1].alerts
        last = [one for one in alerts if one["rule"] == "stop-soon"][-1]
        assert last["state"] == "firing" and 2 <= len(rows) - last["age"] <= 30


def test_a_part_that_looks_worn_out_is_never_trusted_with_a_long_life(bundle):
    """The wear stands still just before the failure, for most of another life."""
    for _, life in fleets.unseen(10).groupby("asset"):
        at = int(0.95 * len(life))
        rows = np.r_[:at, at - np.arange(3 * len(life)) % 4]
        paused = life.iloc[rows].assign(cycle=np.arange(1, len(rows) + 1))
        estimates, _ = Monitor(bundle("countdown")).traced(fleets.readings(bundle("hmm"), paused))
        is_ok = estimates.status[at:] == STATUSES.index("ok")
        assert (estimates.forecast.figures["rul_p05"][at:][is_ok] < 25).all()


def test_a_dip_of_five_steps_ends_no_alert_and_is_in_doubt(bundle):
    life = fleets.unseen(1)
    at = len(life) - 14
    dipped = life.iloc[np.r_[:at, 20:25, at + 5 : len(life)]].assign(cycle=life["cycle"].to_numpy())
    estimates, alerts = Monitor(bundle("boosted")).traced(fleets.readings(bundle("hmm"), dipped))
    assert {one["state"] for one in alerts} == {"firing"}
    assert STATUSES[estimates.status[at + 4]] == "doubtful"
    assert STATUSES[estimates.status[-1]] == "ok"


def test_with_a_limit_the_readings_are_believed():
    monitor, path = bare(threshold="dp >= 600"), filter_path(np.linspace(100, 380, 200))
    feed_rows(monitor, dp=path[:300])
    apply_event(monitor, Event("a", "serviced"), 0.0)
    feed_rows(monitor, first=301, dp=path[300:])
    (estimate,) = monitor.estimates()
    assert (estimate["status"], estimate["age"]) == ("ok", 500)
    assert estimate["rul_p50"] == pytest.approx(220 / 1.4, rel=0.3)


def test_falls_that_are_usual_in_training_raise_no_doubt():
    twice = [two_parts(seed) for seed in range(10, 18)]
    history = pd.concat(frame.assign(asset=f"p{k}") for k, (frame, _) in enumerate(twice))
    estimates, _ = after_service(train(history, model="hmm", conditions="load"), *two_parts())
    assert "doubtful" not in {STATUSES[one] for one in estimates.status}


def test_a_mixture_has_the_quantiles_of_the_mixed_distribution():
    first, second = stats.norm(100, 10), stats.norm(130, 20)
    found = mixed(first.ppf(LEVELS), second.ppf(LEVELS), 0.3)
    assert np.allclose(0.7 * first.cdf(found) + 0.3 * second.cdf(found), LEVELS, atol=0.004)


def test_the_curve_for_an_unknown_age_is_that_of_a_plant_seen_at_a_random_time():
    ages, random = np.linspace(0, 400, 200), np.random.default_rng(0)
    lives = 100 * random.weibull(3, 200_000)
    met = random.choice(lives, 150_000, p=lives / lives.sum())
    left = np.r_[lives[:50_000], met * random.random(len(met))]
    curve = since_first_seen(AgeParams(ages=ages, hazard=(ages / 100) ** 3))
    for watched in (0.0, 60.0):
        expected = np.quantile(left[left > watched] - watched, LEVELS[3:-4])
        found = AgeFilter(curve, 1000).at(np.array([watched]))[0, 3:-4]
        assert np.allclose(found, expected, atol=1.0)


def abrupt(assets, seed):
    """Hourly readings of pumps that show no wear until the last fifth of a life."""
    random, frames = np.random.default_rng(seed), []
    for number in range(assets):
        share = np.linspace(0, 1, int(200 * random.lognormal(0, 0.15)))
        vibration = 1 + 10 * np.maximum(share - 0.8, 0) + random.normal(0, 0.05, len(share))
        time = 1.7e9 + 3600 * np.arange(len(share))
        frames.append(pd.DataFrame({"asset": f"p{number}", "time": time, "vibration": vibration}))
    return frames


@pytest.mark.parametrize("model", ["age", "hmm"])
def test_the_range_allows_for_an_age_that_no_event_has_given(model):
    history = pd.concat(abrupt(25, 1)).assign(
        time=lambda one: pd.to_datetime(one["time"], unit="s")
    )
    running = [one[int(len(one) * k / 50) :] for k, one in enumerate(abrupt(35, 2))]
    held = {}
    for starts_new in (False, True):
        bundle = train(history, model=model, starts_new=starts_new)
        found = fleets.after(bundle, pd.concat(one[:10] for one in running)).values()
        pairs = zip(found, running, strict=True)
        held[starts_new] = np.mean([e["rul_p05"] <= len(f) - 10 <= e["rul_p95"] for e, f in pairs])
        assert {one.get("age_known") for one in found} == {None if starts_new else False}
    assert held[False] >= 0.8 and held[True] < 0.5


@pytest.mark.parametrize("kind", ["replaced", "installed"])
def test_the_date_of_the_last_replacement_ends_the_doubt(kind):
    history, options = simulate_fleet(12, 1, "wall"), {"model": "age", "conditions": "load"}
    doubting, trusting = (train(history, starts_new=one, **options) for one in (False, True))
    frame = fleets.unseen(1, "wall")
    monitor = Monitor(doubting)
    monitor.feed(fleets.readings(doubting, frame[20:30]))
    apply_event(monitor, Event("pump-1", kind, at=frame["time"][0]), 2e9)
    (estimate,), (right,) = monitor.estimates(), fleets.after(trusting, frame[:30]).values()
    assert estimate["age_known"] and estimate["age"] == right["age"]
    assert estimate["rul"] == pytest.approx(right["rul"])
