"""Each model's view of the machine's state: against an oracle, and all the way to the user."""

import base64
import csv
import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hmmlearn.hmm import GaussianHMM

from tests.models import test_hohsmm, test_hsmm_sir
from tests.models.cracks import SHOCKS, shocked, train_cracks
from tests.models.papers import as_life
from tests.support.commands import refusal, wearline
from tests.support.fleets import MODELS, fed, messages, readings, share_of_life, unseen
from tests.support.waiting import until
from wearline import Monitor
from wearline.models import Member, build_filter, load_filter, params_type
from wearline.models.auto import AutoParams
from wearline.models.base import allocate
from wearline.models.distribution import probability_within
from wearline.models.hsmm_sir import Stages
from wearline.monitor.state.table import SCRATCH_ROWS
from wearline_trainer.history.read import ReadOptions, read_lives
from wearline_trainer.preparing.stepping import to_fleet
from wearline_trainer.scoring.backtest import states_at
from wearline_trainer.scoring.hindsight import hindsight
from wearline_trainer.simulate.fleet import simulate_fleet

STAGED = ["hmm", "hsmm-sir", "right-time", "hohsmm"]


def life_of(model, frame=None):
    frame = unseen(1) if frame is None else frame
    return to_fleet(model, read_lives(frame, model.schema, ReadOptions())).lives[0]


def complete(life):
    """With every sensor read at every step from age 0, as the oracles need."""
    return replace(life, values=np.nan_to_num(life.values), index=np.arange(len(life.age)))


def params_of(model):
    return params_type(model.model).from_stored(model.params)


def along(live, life):
    return states_at(live, life, 10_000, np.arange(len(life.age)))


def by_hmmlearn(stay, means, variances, observed):
    """The log-likelihood, and P(state) at the last step. Failure is a state that emits nothing."""
    count = len(stay) + 1
    oracle = GaussianHMM(count, init_params="")
    oracle.startprob_ = np.eye(count)[0]
    oracle.transmat_ = np.diag(np.r_[stay, 1.0]) + np.diag(1 - stay, 1)
    oracle.means_, oracle.covars_ = np.r_[means, 1e6][:, None], np.r_[variances, 1.0][:, None]
    log_likelihood, chances = oracle.score_samples(observed[:, None])
    return log_likelihood, chances[-1, :-1]


def test_hmm_stages_match_hmmlearn(bundle):
    model = bundle("hmm")
    params, life = params_of(model), complete(life_of(model))
    flat = replace(
        params, slopes=0 * params.slopes, power=1.0, levelling=None, scales=1 + 0 * params.scales
    )
    live, index = build_filter("hmm", flat, model.horizon), params.index.apply(life.values)[0]
    states, rows = along(live, life)
    found = live.diagnose(states, rows)
    np.testing.assert_allclose(found["wear_index"], index)
    for row in rows[::15]:
        expected = by_hmmlearn(flat.stay, flat.intercepts, flat.scales**2, index[: row + 1])[1]
        np.testing.assert_allclose(live.stage_probabilities(states, rows)[row], expected, atol=1e-6)
        assert found["stage"][row] == expected.argmax() + 1
        assert found["stage_probability"][row] == pytest.approx(expected.max(), abs=1e-6)


def test_right_time_stages_are_those_of_the_likeliest_member(bundle):
    model = bundle("right-time")
    live, life = load_filter(model.model, model.params, model.horizon), complete(life_of(model))
    index = np.clip(live.indicators.apply(life.values)[0], *live.limits)[:, 0]
    found = live.stage_probabilities(*along(live, life))
    members = list(zip(live.stay, live.means[..., 0], live.variances[..., 0], strict=True))
    for row in range(len(index) - 1, 0, -20):
        expected = max(
            (by_hmmlearn(*one, index[: row + 1]) for one in members), key=lambda one: one[0]
        )
        np.testing.assert_allclose(found[row], expected[1], atol=1e-4)


def test_hsmm_sir_stages_match_the_exact_filter(bundle):
    model = bundle("hsmm-sir")
    emissions = np.c_[[0.15, 0.2, 0.25], np.full(3, 0.1)]
    stages = Stages(labels=None, power=1.0, dwells=test_hsmm_sir.DWELLS, emissions=emissions)
    params = replace(params_of(model), stages=stages, particles=50_000)
    live, life = build_filter("hsmm-sir", params, 400), complete(life_of(model, unseen(1)[:30]))
    states, rows = along(live, life)
    index = live.diagnose(states, rows)["wear_index"]
    expected = test_hsmm_sir.exact_filter(stages.log_densities(np.c_[index, index])).sum(axis=1)
    assert expected.max() < 0.98
    np.testing.assert_allclose(live.stage_probabilities(states, rows)[-1], expected, atol=0.02)


def test_hohsmm_stages_match_the_exact_filter():
    values, live = np.random.default_rng(1).normal(size=18), test_hohsmm.model(500)
    found = live.stage_probabilities(*along(live, as_life("a", values)))[-1]
    np.testing.assert_allclose(found, test_hohsmm.exact_states(values), atol=1e-5)


def test_the_failure_state_of_hohsmm_is_its_last_stage(bundle):
    chain = replace(params_of(bundle("hohsmm")).chain, failure_state=1)
    count = len(chain.means)
    assert chain.stages.tolist() == [0, count - 1, *range(1, count - 1)]


@pytest.mark.parametrize("basis", ["exponential", "polynomial"])
def test_the_index_of_countdown_is_the_end_of_a_ridge_fit(bundle, basis):
    model = bundle("countdown")
    params, life = params_of(model), life_of(model)
    rates = np.r_[0.0, 1 / np.geomspace(15, 90, 5)] * (basis == "exponential")
    white = np.tile([1.0, 1e-12, 1.0], (params.emission.index.size, 1))
    emission = replace(params.emission, rates=rates, noise=white)
    live = build_filter("countdown", replace(params, emission=emission), model.horizon)
    life = complete(life)
    index, spread = live.index.apply(life.values)[0][:, 0], live.index.spreads[0]
    curves = np.exp(np.outer(life.age - life.age[-1], rates))
    curves = curves if rates.any() else (life.age[:, None] / live.life) ** np.arange(6)
    fit = np.linalg.solve(curves.T @ curves + np.eye(6) / (3 * spread) ** 2, curves.T @ index)
    found = live.diagnose(*along(live, life))["wear_index"][-1]
    assert found == pytest.approx(curves[-1] @ fit / spread, rel=1e-5)


@pytest.mark.parametrize("name", [one for one in MODELS if one != "age"])
def test_the_index_is_unknown_until_read_and_then_follows_the_wear(bundle, name):
    model, frame = bundle(name), unseen(1)
    live = load_filter(model.model, model.params, model.horizon)
    assert np.isnan(live.diagnose(allocate(live, 1), np.zeros(1, np.int64))["wear_index"])
    index = pd.Series(fed(model, frame)[1].trace.diagnosis["wear_index"])
    assert index[5:].notna().all() and index.corr(share_of_life(frame) ** 3) > 0.8


def test_a_blend_speaks_through_its_heaviest_member_that_has_each_field(bundle):
    names = ["hmm", "age", "boosted", "right-time"]
    members = tuple(Member(model=name, params=params_of(bundle(name))) for name in names)
    table = np.tile([0.1, 0.4, 0.3, 0.2, 1.0, 1.0], (2, 1))
    live = build_filter(
        "auto", AutoParams(members=members, knots=[0, 1], blend=table), bundle("hmm").horizon
    )
    life = life_of(bundle("hmm"))
    found, boosted, staged = (
        one.diagnose(*along(one, life)) for one in (live, *list(live.members.values())[2:])
    )
    np.testing.assert_equal(found, staged | boosted)
    assert live.stage_probabilities(*along(live, life)).shape == (len(life.age), 3)


@pytest.fixture(scope="module")
def cracks(tmp_path_factory):
    model, path = train_cracks(), tmp_path_factory.mktemp("jump") / "cracks.bundle"
    path.write_bytes(model.to_bytes())
    return model, path


def test_shocks_are_counted_and_dated_when_they_come_and_not_while_nothing_is_read(cracks):
    frame = shocked("a", 9, SHOCKS)
    frame.loc[125:, "x"] = np.nan
    found = Monitor(cracks[0]).traced(readings(cracks[0], frame))[0].diagnosis
    so_far = np.searchsorted(SHOCKS, np.arange(150), side="right")
    np.testing.assert_array_equal(found["shocks"][1:], so_far[1:])
    np.testing.assert_array_equal(
        found["last_shock_age"], np.r_[np.nan, 2 * np.array(SHOCKS)][so_far]
    )
    np.testing.assert_allclose(found["wear_index"][1:125], frame["x"][1:125], atol=0.3)


def test_shocks_through_a_real_broker(cracks, broker, agents):
    agent, client = agents(broker.url, {"bundle": cracks[1]}), broker.client("wearline/#")
    client.send(*messages(shocked("a", 9, SHOCKS)))
    until(lambda: client.estimates().get("a", {}).get("age") == 298, client.estimates)
    estimate = client.estimates()["a"]
    assert (repr(estimate["shocks"]), estimate["last_shock_age"]) == ("3", 240)
    assert agent.metric("wearline_asset_shocks") == 3
    assert agent.metric("wearline_asset_last_shock_age_cycles") == 240
    track = json.loads(agent.get("/api/assets/pumps/a/detail")[1])["track"]
    assert {point["last_shock_age"] for point in track} == {None, 82, 154, 240}


@pytest.mark.parametrize("name", STAGED)
def test_stages_and_their_alert_through_a_real_broker(bundle, name, broker, agents):
    model, frame = bundle(name), unseen(1)
    live = load_filter(model.model, model.params, model.horizon)
    states, rows = along(live, life_of(model))
    chances, index = (
        live.stage_probabilities(states, rows),
        live.diagnose(states, rows)["wear_index"],
    )
    rule = {"name": "last-stage", "level": "critical", "stage": "last", "probability": 0.2}
    agent, client = (
        agents(broker.url, {"bundle": name, "alerts": [rule]}),
        broker.client("wearline/#"),
    )
    client.send(*messages(frame))
    until(lambda: client.estimates().get("pump-1", {}).get("age") == len(frame), client.estimates)

    estimate, stage = client.estimates()["pump-1"], int(chances[-1].argmax()) + 1
    assert repr((estimate["stage"], estimate["stages"])) == repr((stage, chances.shape[1]))
    assert estimate["stage_probability"] == pytest.approx(chances[-1].max(), abs=1e-3)
    assert estimate["wear_index"] == pytest.approx(index[-1], abs=1e-3)
    for field in ("stage", "stages", "stage_probability_ratio", "wear_index"):
        published = estimate[field.removesuffix("_ratio")]
        assert agent.metric(f"wearline_asset_{field}") == pytest.approx(published)
    detail = json.loads(agent.get("/api/assets/pumps/pump-1/detail")[1])
    np.testing.assert_allclose(detail["stage_probabilities"], chances[-1], atol=1e-3)
    passed = [point["stage"] for point in detail["track"]]
    assert passed[0] <= 2 and passed[-1] == stage
    alert = until(client.alerts)[0]
    assert (alert["rule"], alert["age"]) == ("last-stage", np.argmax(chances[:, -1] >= 0.2) + 1)


@pytest.fixture
def pump_file(tmp_path):
    unseen(2).to_csv(tmp_path / "pumps.csv", index=False)
    return tmp_path / "pumps.csv"


def predicted(*arguments):
    return list(csv.DictReader(wearline("predict", *arguments).splitlines()))


def test_predict_adds_detail_and_horizons_only_on_request(bundle, bundle_path, pump_file):
    plain = predicted(bundle_path("right-time"), pump_file)
    rows = predicted(
        bundle_path("right-time"), pump_file, "--detail", "--horizons", "5, 30", "--cap", 10
    )
    signals = [
        "stage",
        "stages",
        "stage_probability",
        "wear_index",
        "shocks",
        "last_shock_age",
        "anomaly",
    ]
    details = [*signals, "missing_sensors", "findings", "looks_repaired"]
    assert list(rows[0]) == [*plain[0], *details, "p_5", "p_30"] and list(plain[0])[-1] == "status"
    frame = unseen(2).query("asset == @rows[0]['asset']")
    trace = fed(bundle("right-time"), frame)[1].trace
    for row, stage, quantiles in zip(rows, trace.diagnosis["stage"], trace.quantiles, strict=False):
        assert (row["stage"], row["stages"], row["shocks"]) == (f"{stage:.0f}", "3", "")
        assert float(row["p_30"]) == pytest.approx(probability_within(quantiles, 30.0), abs=1e-4)


def test_horizons_are_read_in_the_bundles_unit(bundle_path, pump_file, tmp_path):
    simulate_fleet(1, 2, "wall").to_csv(tmp_path / "wall.csv", index=False)
    rows = predicted(bundle_path("wall"), tmp_path / "wall.csv", "--horizons", "2d,48h")
    assert (
        all(row["p_2d"] == row["p_48h"] for row in rows) and len({row["p_2d"] for row in rows}) > 9
    )
    for given, words in (
        ("7d", "counts cycles"),
        ("5,", "commas"),
        ("-1", "at least 0"),
        ("soon", "soon"),
    ):
        assert words in refusal("predict", bundle_path("hmm"), pump_file, f"--horizons={given}")


@pytest.mark.parametrize("name", MODELS)
def test_predict_last_forecasts_only_the_last_row(
    bundle, bundle_path, name, pump_file, monkeypatch
):
    whole = {row["asset"]: row for row in predicted(bundle_path(name), pump_file, "--detail")}
    kind, counts, looks = type(Monitor(bundle(name)).state.engine.lineup.forecaster), [], []
    forecast = kind.forecast

    def counted(self, states, rows):
        counts.append(np.sum(rows < SCRATCH_ROWS))
        looks.append(np.sum(rows >= SCRATCH_ROWS))  # These find out whether the model is failing.
        return forecast(self, states, rows)

    monkeypatch.setattr(kind, "forecast", counted)
    assert predicted(bundle_path(name), pump_file, "--detail", "--last") == list(whole.values())
    assert sum(counts) <= 2 * len(whole) and sum(looks) <= 80 * len(whole)


@pytest.mark.parametrize("rows", [1, 5000])
def test_predict_last_is_the_same_for_a_record_of_any_length(cracks, rows, tmp_path):
    level = np.cumsum(np.where(np.arange(rows) % 700 == 5, 8.0, 0.0)) - 10
    frame = pd.DataFrame({"asset": "a", "cycle": 2 * np.arange(rows), "x": level})
    frame.to_csv(tmp_path / "long.csv", index=False)
    light = replace(cracks[0], params=cracks[0].params | {"paths": 2})
    (tmp_path / "light.bundle").write_bytes(light.to_bytes())
    command = (tmp_path / "light.bundle", tmp_path / "long.csv", "--detail")
    assert predicted(*command, "--last") == predicted(*command)[-1:]


def test_hindsight_is_for_finished_lives_and_agrees_with_the_filter(bundle):
    model = bundle("hohsmm")
    life = life_of(model)
    (path,) = hindsight(model, [replace(life, failed=False), life, life], most=1)
    assert np.abs(path.decoded - path.live).mean() < 0.7 and path.decoded[-1] > path.decoded[0] + 3
    assert hindsight(bundle("hmm"), [life], most=1) == []


@pytest.mark.parametrize(("name", "with_hindsight"), [("hohsmm", True), ("hmm", False)])
def test_the_report_shows_stages_and_marks_hindsight(bundle_path, name, with_hindsight, pump_file):
    report = pump_file.with_name("report.html")
    wearline("evaluate", bundle_path(name), pump_file, "--report", report)
    text = report.read_text()
    assert ("uses hindsight" in text) == with_hindsight
    picture = re.search(r'State of wear</h2><picture><source [^>]*><img src="[^,]*,([^"]*)', text)[
        1
    ]
    assert "stage (right)" in base64.b64decode(picture).decode()
