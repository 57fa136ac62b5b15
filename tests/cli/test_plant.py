"""A plant's three exports, through the commands and from Python."""

import io
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from lifelines import WeibullFitter
from scipy import integrate, optimize

import wearline_trainer
from tests.support.commands import attempt, refusal, wearline
from tests.support.waiting import until
from wearline import InputError, Monitor, Readings, load_bundle
from wearline.config import load_config
from wearline.config.assets import MAX_BYTES, parse_facts
from wearline.formats.bundle import Bundle
from wearline.ingest.array_times import as_ticks
from wearline_trainer.simulate.plant import simulate_plant
from wearline_trainer.weibull import fit_weibull

FRAMES = simulate_plant(8)
READINGS, LOG, MACHINES = (FRAMES[name] for name in ("historian.csv", "cmms.csv", "machines.csv"))
BEARING = {"part": "bearing", "sensors": "vibration,temperature", "conditions": "load,Model"}


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plant")
    wearline("simulate", "-o", folder, "--assets", 8)
    flags = [word for key, value in BEARING.items() for word in (f"--{key}", value)]
    wearline("train", *files(folder), "-o", folder / "b", "--model", "hmm", *flags)
    return folder


def files(folder):
    return (
        folder / "historian.csv",
        "--events",
        folder / "cmms.csv",
        "--assets",
        folder / "machines.csv",
    )


def fleet_with(plant, tmp_path, machines):
    key = ""
    if machines is not None:
        machines.to_csv(tmp_path / "list.csv", index=False, sep=";")
        key = ", assets: list.csv"
    config = f"mqtt: {{url: 'mqtt://127.0.0.1:1'}}\nfleets: [{{bundle: {plant / 'b'}, topic: 'p/{{asset}}'{key}}}]"
    (tmp_path / "agent.yaml").write_text(config)
    return load_config(tmp_path / "agent.yaml").fleets[0]


def test_frames_give_what_the_commands_give(plant, tmp_path):
    sides = {"events": LOG, "assets": MACHINES}
    bundle = wearline_trainer.train(READINGS, model="hmm", **sides, **BEARING)
    assert bundle.to_bytes() == (plant / "b").read_bytes()
    assert bundle.schema.words == (("Model", ("Alpha 80", "Beta 100")),)
    printed = pd.read_csv(io.StringIO(wearline("predict", plant / "b", *files(plant), "--last")))
    found = wearline_trainer.predict(bundle, READINGS, last=True, **sides)
    pd.testing.assert_frame_equal(found[printed.columns], printed, check_dtype=False)
    assert (found["time"] == READINGS["Timestamp"].max().tz_localize("UTC")).all()
    scores = wearline_trainer.evaluate(plant / "b", READINGS, report=tmp_path / "r.html", **sides)
    assert (
        scores["rmse"]
        == json.loads(wearline("evaluate", plant / "b", *files(plant), "--json"))["rmse"]
    )
    truth = found[["asset"]].assign(rul=found["rul"] + 10)
    scores = wearline_trainer.evaluate(bundle, READINGS, truth=truth, **sides)
    assert scores["bias"] == pytest.approx(-10)
    assert "Wearline report" in (tmp_path / "r.html").read_text()


def test_a_model_in_words_takes_its_offset_out_of_the_sensors(plant):
    means = load_bundle(plant / "b").preparation["means"]
    assert means[1, 0] - means[0, 0] == pytest.approx(1.1, abs=0.2)


def test_the_agent_gets_the_same_facts(plant, tmp_path):
    machines = MACHINES.assign(
        Equipment=MACHINES["Equipment"].str.lower(), Model=MACHINES["Model"].str.upper()
    )
    machines.loc[2, "Model"] = "Gamma"
    fleet = fleet_with(plant, tmp_path, machines)
    assets = ["P-101", "P-102", "P-103", "unlisted"]
    values = np.tile([2.3, 57.0, 80.0, np.nan], (4, 1))
    readings = fleet.assets.completed(Readings(assets, np.full(4, 1.7e9), values))
    assert (
        readings.values[:, 3].tolist() == [0, 1, -1, -1]
        and fleet.assets.of("P-102")["Site"] == "North"
    )
    monitor = Monitor(fleet.settings.bundle)
    for step in range(12):
        monitor.feed(
            readings._replace(
                times=readings.times + step * 86400,
                values=readings.values + np.r_[step % 3 / 50, step % 2, 0, 0],
            )
        )
    statuses = {one["asset"]: one["status"] for one in monitor.estimates()}
    assert statuses["P-101"] == "ok" and "ok" not in (statuses["P-103"], statuses["unlisted"])


@pytest.mark.parametrize("machines", [None, MACHINES.drop(columns="Model")])
def test_facts_that_a_bundle_needs_must_be_given(plant, tmp_path, machines):
    with pytest.raises(InputError, match=r"assets: the bundle needs each asset's 'Model'"):
        fleet_with(plant, tmp_path, machines)
    assert "--assets" in refusal("predict", plant / "b", plant / "historian.csv")


def test_words_in_the_history_itself_are_facts_too():
    merged = READINGS.merge(MACHINES)
    bundle = wearline_trainer.train(merged, model="age", events=LOG, part="seal", conditions="Site")
    assert bundle.schema.facts == ("Site",) and "Year" not in bundle.schema.columns
    assert len(wearline_trainer.predict(bundle, merged, last=True)) == 8


@pytest.mark.parametrize(
    "data",
    [
        b"Equipment,Model\n007,A 1\n",
        '\ufeffPumps\r\n\r\nModel;Equipment\r\n A 1 ;="007"\r\n;\r\n'.encode(),
        "Equipment\tModel\n007\tA 1\n007\tA 1".encode("utf-16"),
    ],
)
def test_asset_lists(data):
    assert parse_facts(data, "list", None) == {"007": {"Model": "A 1"}}


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"asset,Model\na,A\na,B\n", "row 3: 'a' is listed twice"),
        (b"asset,Model\n,A\n", "row 2: no asset id"),
        (b"asset,Power\na,1,5\n", "row 2: it has more cells"),
        (b"PK\x03\x04\0", "not a CSV"),
        pytest.param(b"a" * (MAX_BYTES + 1), "16 MiB", id="large"),
    ],
)
def test_a_bad_asset_list_is_named(data, words):
    with pytest.raises(InputError, match=words):
        parse_facts(data, "list", None)


def test_a_bundle_keeps_how_the_plant_was_read(plant):
    bundle = load_bundle(plant / "b")
    schema = replace(
        bundle.schema,
        units=(("load", "%"),),
        event_words=(("K1", "failed"),),
        event_columns=(("part", ""),),
    )
    assert Bundle.from_bytes(replace(bundle, schema=schema).to_bytes()).schema == schema
    with pytest.raises(InputError, match="not valid"):
        Bundle.from_bytes(replace(bundle, schema=replace(schema, facts=("Site",))).to_bytes())


@pytest.mark.parametrize(("shape", "count"), [(0.8, 60), (1.5, 400), (4.0, 25)])
def test_the_weibull_fit_agrees_with_lifelines(shape, count):
    random = np.random.default_rng(0)
    lives, stops = 5000 * random.weibull(shape, count), random.uniform(0, 10_000, count)
    ends, failed = np.minimum(lives, stops), lives < stops
    ours, theirs = fit_weibull(ends, failed, 10.0), WeibullFitter().fit(ends, failed)
    for name, parameter in (("shape", "rho_"), ("scale", "lambda_")):
        value, error = theirs.summary.loc[parameter, ["coef", "se(coef)"]]
        expected = value * np.exp(np.array([0, -1.96, 1.96]) * error / value)
        assert [ours[name + end] for end in ("", "_low", "_high")] == pytest.approx(
            expected, rel=1e-3
        )
    assert ours["b10"] == pytest.approx(theirs.percentile(0.9), rel=1e-3)

    def rate(age):
        def survival(time):
            return np.exp(-((time / theirs.lambda_) ** theirs.rho_))

        return (10 - 9 * survival(age)) / integrate.quad(survival, 0, age)[0]

    best = optimize.minimize_scalar(rate, bounds=(10, 10_000), method="bounded").x
    assert ours["best_interval"] == (None if shape < 1 else pytest.approx(best, rel=0.01))


def test_work_orders_alone(plant, tmp_path):
    log = ("--events", plant / "cmms.csv", "-o", tmp_path / "b")
    assert "--part" in refusal("train", *log)
    assert "--events" in refusal("train", "-o", tmp_path / "b")
    assert "work orders alone" in refusal("train", *log, "--part", "seal", "--model", "hmm")
    ran = attempt(
        "train", *log, "--part", "seal", "--costs", "1:4", "--report", tmp_path / "r.html"
    )
    page, shown = (
        (tmp_path / "r.html").read_text(),
        json.loads(wearline("inspect", tmp_path / "b", "--json")),
    )
    for words in ("shape", "B10 life", "4 times", "best fixed interval"):
        assert words in ran.out and words in page
    assert page.count('src="data:') == 1 and shown["model"] == "age"
    seals = LOG[LOG["Object Part"] == "SEAL"]
    ends = seals.groupby("Equipment")["Actual Finish"].shift(-1).fillna(LOG["Actual Finish"].max())
    hours = (ends - seals["Actual Finish"]).dt.total_seconds() / 3600
    failed = seals.groupby("Equipment")["Activity"].shift(-1) == "Breakdown"
    theirs = WeibullFitter().fit(hours[hours > 0], failed[hours > 0])
    assert [shown["weibull"]["shape"], shown["weibull"]["scale"]] == pytest.approx(
        [theirs.rho_, theirs.lambda_], rel=1e-3
    )
    found = wearline_trainer.predict(tmp_path / "b", READINGS, events=LOG, last=True)
    assert found["rul"].between(0, 10_000).all()


def test_dates_from_python_become_unix_seconds(plant):
    schema, dates = (
        load_bundle(plant / "b").schema,
        pd.date_range("2026-07-01", periods=3, freq="h"),
    )
    seconds = [one.timestamp() for one in dates]
    aware = pd.Series(dates.tz_localize("UTC").tz_convert("Asia/Tokyo"))
    for times in (
        dates,
        dates.to_numpy("datetime64[s]"),
        aware,
        list(dates.to_pydatetime()),
        seconds,
    ):
        assert as_ticks(times, schema).tolist() == seconds
    assert as_ticks(dates, replace(schema, timezone="Europe/Oslo"))[0] == seconds[0] - 7200
    monitor = Monitor(load_bundle(plant / "b"))
    monitor.feed(Readings(["a"] * 3, dates.to_numpy(), np.tile([2.3, 57.0, 80.0, 0.0], (3, 1))))
    assert [(one["readings"], one["age"]) for one in monitor.estimates()] == [(3, 2.0)]
    with pytest.raises(InputError, match="cannot be dates"):
        as_ticks(dates, replace(schema, clock="usage"))


def test_replay_sends_the_events_to_a_fleet(plant, broker):
    listener, seals = broker.client("wearline/event/#"), (LOG["Object Part"] == "SEAL").sum()
    log = ("--events", plant / "cmms.csv", "--part", "seal", "--rate", 0)
    command = ("replay", plant / "later.csv", "--broker", broker.url, "--topic", "p/{asset}", *log)
    assert "--fleet" in attempt(*command).err
    wearline(*command, "--fleet", "seals")
    until(lambda: len(listener.heard) == seals, "the events")
    assert {one.topic for one in listener.heard} == {
        f"wearline/event/seals/{asset}" for asset in MACHINES["Equipment"]
    }
