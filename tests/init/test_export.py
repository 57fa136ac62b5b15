"""An export gives a config, and commands that work as they are printed."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.init.support import commands, schema_of, taken
from tests.support.commands import refusal, wearline
from wearline import load_bundle
from wearline.config import load_config
from wearline.detectors.anomaly.params import AnomalyParams
from wearline.drafting import writing
from wearline.drafting.names import Quantity, is_harmful_when_high, quantity_of
from wearline.errors import InputError
from wearline_trainer.history.read import ReadOptions, read_with_events
from wearline_trainer.replaying import messages

CONFIG = Path("agent.yaml")


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def mills(rows=400, every="1D", assets=("M1", "M2")):
    chance, frames = np.random.default_rng(0), []
    for asset in assets:
        power = chance.uniform(200, 900, rows) * (np.arange(rows) % 10 > 0)
        air = chance.normal(15, 4, rows)
        heat = {
            f"{part}_Temp": 30 + air + power / 30 + chance.normal(0, 1, rows)
            for part in ("Gen_Bear", "Gen_Winding", "Gear_Oil", "Gear_Bear")
        }
        times = pd.date_range("2024-01-01", periods=rows, freq=every)
        columns = {"machine": asset, "date": times, "Pwr_Avg": power, "Amb_Temp": air, **heat}
        columns |= {"oil_bar": chance.normal(4, 0.1, rows), "meter": power.cumsum(), "spare": 0}
        frames.append(pd.DataFrame(columns).round(dict.fromkeys(list(columns)[2:], 2)))
    return pd.concat(frames)


def init(frame, *flags):
    frame.to_csv("mills.csv", index=False)
    printed = wearline("init", "mills.csv", *flags)
    return load_config(CONFIG), printed


def params_of(config):
    return AnomalyParams.from_stored(config.fleets[0].settings.bundle.params)


def replayed(config, **options):
    sheet, *_ = read_with_events([Path("mills.csv")], ReadOptions(**options), [])
    return taken(config, list(messages(sheet, config.fleets[0].pattern)))


def test_the_roles_and_what_replay_sends():
    frame = mills()
    config, printed = init(frame)
    schema = schema_of(config)
    assert schema.sensors == (*(name for name in frame if name[0] == "G"), "oil_bar")
    assert (schema.conditions, str(schema.running)) == (("Pwr_Avg", "Amb_Temp"), "Pwr_Avg>0")
    assert params_of(config).sides.tolist() == [1, 1, 1, 1, 0]
    assert "Left out meter: it only counts" in printed and "Left out spare: it never" in printed
    assert list(commands(printed)) == ["backtest", "run", "history", "replay"]
    assert replayed(config) == {
        (row["machine"], row["date"].timestamp(), name): row[name]
        for row in frame.to_dict("records")
        for name in schema.columns
    }


def test_components_are_only_offered():
    assert params_of(init(mills())[0]).components is None
    text = CONFIG.read_text().replace("# components", "components").replace("#   g", "  g")
    CONFIG.write_text(text)
    parts = {one.name: one.sensors.tolist() for one in params_of(load_config(CONFIG)).components}
    assert parts == {"gen": [0, 1], "gear": [2, 3], "other": [4]}


@pytest.mark.parametrize(
    ("rows", "every", "step", "learn"),
    [
        (400, "1D", 24, 60 * 24),
        (4000, "1h", 2, 30 * 24),
        (8000, "10min", 1, 14 * 24),
        (400, "7D", 168, 60 * 168),
        (800, "1min", 1 / 60, 4),
        (30, "1h", 1, 20),
    ],
)
def test_the_pace_suits_the_spacing_and_the_length(rows, every, step, learn):
    config, _ = init(mills(rows, every, ["M1"]))
    own = config.fleets[0].settings.bundle.step
    assert (own, params_of(config).learn * own) == pytest.approx((step, learn))


def stopping(cold, hours=24):
    """A machine that rests for 8 hours after each run, and is `cold` degrees low after a start."""
    chance, since = np.random.default_rng(2), np.arange(2000) % (hours + 8) - 8
    load = chance.uniform(40, 90, len(since)) * (since >= 0)
    oil = 30 + load / 2 + chance.normal(0, 0.3, len(since)) - np.interp(since, *cold, right=0)
    times = pd.date_range("2024-01-01", periods=len(since), freq="1h")
    return pd.DataFrame({"time": times, "load": load.round(1), "oil_c": oil.round(2)})


def after_start_of(config):
    return (params_of(config).after_start or 0) * config.fleets[0].settings.bundle.step


@pytest.mark.parametrize("is_silent_at_rest", [False, True])
@pytest.mark.parametrize(
    ("cold", "hours"), [(([0], [0]), 0), (([0, 2], [20, 2]), 3), (([0, 5], [20, 2]), 6)]
)
def test_after_start_is_the_measured_warm_up(cold, hours, is_silent_at_rest):
    frame = stopping(cold)
    config, _ = init(frame[frame["load"] > 0] if is_silent_at_rest else frame)
    assert after_start_of(config) == pytest.approx(hours)


def test_after_start_leaves_half_of_a_short_run_to_judge():
    config, printed = init(stopping(([0, 3], [20, 5]), hours=7))
    assert after_start_of(config) == pytest.approx(3)
    assert "Most runs end before oil_c can settle" in printed


def test_a_short_dropout_in_a_slow_drift_is_no_cold_start():
    rows = np.arange(3000)
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(rows + rows // 300 * 6, "s")
    level = np.random.default_rng(3).normal(rows % 300 / 100, 0.01)
    assert after_start_of(init(pd.DataFrame({"time": times, "level": level}))[0]) == 0


def test_raw_samples_are_doubted():
    frame = pd.DataFrame({"time_s": np.arange(900) / 2000, "accel": np.sin(np.arange(900))})
    assert "--waveform NAME" in " ".join(init(frame)[1].split())


def test_after_start_is_only_offered_where_no_start_was_seen():
    frame = stopping(([0], [0]))
    assert after_start_of(init(frame.assign(load=frame["load"] + 50))[0]) == 0
    assert "    # after_start: 1h\n" in CONFIG.read_text()


def test_the_train_command_keeps_the_warm_up():
    Path("faults.csv").write_text("asset,time,remark\nmills,2024-03-01 10:00,Hot\n")
    train = commands(init(stopping(([0, 2], [20, 2])), "faults.csv")[1])["train"]
    assert train[-2:] == ["--after-start", "3h"]


def test_a_forecast_takes_the_place_of_the_warm_up():
    frame = stopping(([0, 2], [20, 2]))
    _, printed = init(frame.assign(failed=(np.arange(len(frame)) % 320 == 319).astype(int)))
    assert " ".join(printed.split()).endswith("learn, step, harmful, after_start.")


def test_the_history_can_be_imported_as_printed():
    words = commands(init(mills(40))[1])["history"]
    assert words == ["history", "import", "mills.csv", "-c", "agent.yaml"]


def test_old_readings_are_not_sent_to_the_plants_broker():
    assert "replay" not in commands(init(mills(40), "--broker", "mqtt://plant")[1])


ORDERS = "Order,Equipment,Object Part,Actual Finish,Order Type,Activity\n" + "".join(
    f"{4000 + k * 7 % 5},M{k % 2 + 1},SEAL,2024-01-{k + 10} 08:11,{{0}},{{1}}\n" for k in range(6)
)


def test_documents_and_work_orders_in_unknown_words_are_no_readings():
    Path("about.md").write_text("# Mills\n\nExported in May.\n")
    Path("orders.csv").write_text(ORDERS.replace("SEAL", "A").format("ZX", "Job"))
    config, printed = init(mills(40), "about.md", "orders.csv")
    assert "about.md is not used" in printed and "orders.csv is not used" in printed
    assert commands(printed)["backtest"][:3] == ["backtest", "mills.csv", "-c"]
    assert "Order" not in schema_of(config).columns


def pumps(ids):
    return mills(120, assets=ids).rename(columns={"machine": "Pumpe"})


def said(printed):
    return " ".join(printed.split())


@pytest.mark.parametrize(
    ("ids", "log", "flags"),
    [
        (["101", "102"], "Pumpe,Datum,Bemerkung\n101,2024-04-20 10:00,Lager\n", []),
        (["101", "102"], "Nr,Datum,Ort,Bemerkung\n101,2024-04-20 10:00,Halle,Lager\n", []),
        (["007"], "Pumpe;Datum;Bemerkung\n7;20.04.2024 10:00;Lager\n", ["--asset-column", "Pumpe"]),
    ],
)
def test_a_log_with_numbers_for_ids_is_no_machine(ids, log, flags):
    Path("faults.csv").write_text(log)
    config, printed = init(pumps(ids), "faults.csv")
    assert f"from the column Pumpe: {', '.join(ids)}." in printed
    assert schema_of(config).conditions == ("Pwr_Avg", "Amb_Temp")
    words = commands(printed)["backtest"][:-2]
    named = ["--event-columns", f"asset={log.replace(';', ',').split(',')[0]}"]
    assert words[:6] == ["backtest", "mills.csv", "-c", "agent.yaml", "--events", "faults.csv"]
    assert sorted(words[6:]) == sorted([*flags, *named])
    assert "of 1 fault" in wearline(*words)


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("Pumpe,date,Bemerkung\n101,2024-04-20,Lager\n", "it has no readings"),
        ("date,rain\n2024-04-20,1.5\n2024-04-21,2.5\n", "it shares no measured column"),
    ],
)
def test_a_small_file_of_something_else_is_left_out_aloud(text, why):
    Path("other.csv").write_text(text)
    _, printed = init(pumps(["101", "102"]), "other.csv")
    assert f"other.csv is not used: {why}" in printed and "Pumpe: 101, 102." in printed


@pytest.mark.parametrize(
    "text",
    [
        "machine,date,iron\nM1,2024-01-20,1.5\nM1,2024-01-30,2.5\n",
        "machine,date,oil_bar\nM3,2024-01-20,4.5\nM3,2024-01-30,4.1\n",
    ],
)
def test_a_small_file_of_the_same_assets_or_sensors_is_read(text):
    Path("more.csv").write_text(text)
    assert commands(init(mills(40), "more.csv")[1])["backtest"][1:3] == ["mills.csv", "more.csv"]


def test_series_one_below_the_other_are_assets_and_a_numbered_label_is_no_sensor():
    fast, slow = mills(400, "1h", ["inner"]), mills(40, "1D", ["outer"])
    frame = pd.concat([fast, slow]).rename(columns={"machine": "series"})
    stretch = frame.index // 10
    frame = frame[["series", "date", "oil_bar"]].assign(window=stretch % 2 * (stretch + 1) // 2)
    config, printed = init(frame.assign(steps=stretch % 3))
    assert "from the column series: inner, outer." in printed
    assert "CHECK: series is read as the assets' ids" in printed
    assert schema_of(config).sensors == ("oil_bar", "steps")
    assert "--asset-column series" in " ".join(commands(printed)["backtest"])


def test_words_that_follow_one_another_in_time_are_only_doubted():
    frame = mills(40, assets=["M1"]).drop(columns="machine").assign(phase=["a"] * 20 + ["b"] * 20)
    printed = said(init(pd.concat([frame[20:], frame[:20]]))[1])
    assert "from the files' names: mills." in printed
    assert (
        "CHECK: Each file is read as one asset. If a column of words names the assets (phase)"
        in printed
    )


def test_what_is_harmful_is_not_offered_as_a_condition():
    chance, frame = np.random.default_rng(1), mills(assets=["M1"])[["date"]]
    rough = {name: chance.normal(size=400) for name in ("mean", "kurtosis", "crest")}
    config, printed = init(frame.assign(**rough, rms=np.sin(np.arange(400) / 30)))
    assert params_of(config).sides.tolist() == [0, 1, 1, 1]
    assert "`conditions: [" not in said(printed)


def test_a_damaged_table_is_not_passed_over():
    mills(40).to_csv("mills.csv", index=False)
    Path("more.csv").write_text("")
    assert "more.csv: the file is empty" in refusal("init", "mills.csv", "more.csv")


def test_work_orders_alone_give_the_train_command_and_no_config():
    Path("orders.csv").write_text(ORDERS.format("PM02", "Preventive replacement"))
    assert "wearline train --events orders.csv -o machines.bundle" in refusal("init", "orders.csv")
    assert not CONFIG.exists()


def test_a_speed_that_never_reads_exactly_0_gets_a_limit():
    frame = mills().rename(columns={"Pwr_Avg": "rpm"})
    frame = frame.assign(rpm=frame["rpm"] + 2.5, cooling_fan_rpm=np.arange(len(frame)) % 2 * 50)
    assert str(schema_of(init(frame)[0]).running) == "rpm>40"


@pytest.mark.parametrize(
    ("name", "quantity", "high"),
    [
        ("HighSpeedShaftTemp", Quantity.TEMPERATURE, True),
        ("winding_c", Quantity.TEMPERATURE, True),
        ("current_phase_c", Quantity.OTHER, False),
        ("delta_temp", Quantity.TEMPERATURE, False),
        ("Outdoor temperature (°C)", Quantity.AMBIENT, False),
        ("temp_setpoint", Quantity.SETTING, False),
        ("Accelerometer1RMS", Quantity.VIBRATION, True),
        ("FlowRateRMS", Quantity.OTHER, False),
        ("oil_pressure", Quantity.PRESSURE, False),
        ("power_factor", Quantity.OTHER, False),
        ("ENERGY.Power", Quantity.POWER, False),
        ("energy_kwh", Quantity.COUNT, False),
        ("attempts", None, False),
    ],
)
def test_what_a_name_says(name, quantity, high):
    assert (quantity_of(name), is_harmful_when_high(name)) == (quantity, high)


def test_opaque_names_are_watched_and_doubted():
    chance, frame = np.random.default_rng(1), mills(assets=["M1"])[["date"]]
    loads = {name: chance.normal(size=400) for name in ("AA", "BB", "CC")}
    config, printed = init(frame.assign(**loads, XT=np.sin(np.arange(400) / 30)))
    assert schema_of(config).sensors == ("AA", "BB", "CC", "XT")
    assert "XT moves far more slowly" in " ".join(printed.split())
    assert "`sensors: [XT]` and `conditions: [AA, BB, CC]`" in " ".join(printed.split())


def test_odd_names_of_assets_and_columns():
    names = {"oil_bar": "no", "Gen_Bear_Temp": 'Öl: "temp" #1, %', "Pwr_Avg": "${HOME} power"}
    frame = mills(60, assets=["a/b #1", "+: é"]).rename(columns=names | {"date": "Date: ${X}"})
    config, _ = init(frame)
    found = replayed(config)
    for name in names.values():
        assert found["+: é", frame["Date: ${X}"].iloc[-1].timestamp(), name] == frame[name].iloc[-1]


def test_a_log_among_the_files_and_the_flags_are_carried():
    mills().to_csv("it's here.csv", index=False)
    Path("faults.csv").write_text(
        "Mill_ID,Component,Timestamp,Remarks\nM1,GEN,2024-09-01 10:00,Hot\nM2,GEAR,2024-10-01 10:00,Leak\n"
    )
    Path("list.csv").write_text("machine,year\nM1,2001\nM2,2004\n")
    flags = ["--timezone", "Europe/Oslo", "--quality-column", ""]
    printed = wearline("init", "it's here.csv", "faults.csv", "list.csv", *flags, "-o", "a b.yaml")
    assert commands(printed)["backtest"] == [
        *("backtest", "it's here.csv", "-c", "a b.yaml", "--events", "faults.csv", *flags),
        *("--report", "backtest.html"),
    ]
    assert load_config(Path("a b.yaml")).fleets[0].ingest.timezone == "Europe/Oslo"
    assert "list.csv is not used" in printed
    assert commands(printed)["replay"] == [
        *("replay", "it's here.csv", "--broker", "mqtt://localhost:1883"),
        *("--topic", "plant/{asset}/telemetry", *flags),
    ]
    wearline(*commands(printed)["train"])
    bundle = load_bundle("machines.bundle")
    assert (bundle.model, bundle.schema.conditions) == ("anomaly", ("Pwr_Avg", "Amb_Temp"))


def test_failures_give_a_train_command_and_the_edit_that_follows():
    wearline("simulate", "-o", "pumps.csv", "--assets", "8")
    printed = wearline("init", "pumps.csv")
    assert schema_of(load_config(CONFIG)).clock == "usage"
    wearline(*commands(printed)["train"], "--model", "age")
    keys = " ".join(printed.split()).partition("in place of ")[2].rstrip(".").split(", ")
    lines = [
        one for one in CONFIG.read_text().splitlines() if one.split(":")[0].strip() not in keys
    ]
    CONFIG.write_text("\n".join([*lines, "    bundle: machines.bundle"]))
    assert load_config(CONFIG).fleets[0].settings.bundle.model == "age"


@pytest.mark.parametrize(
    "url", ["mqtts://ann:s3%40cret@host:99", "wss://ann:s3%40cret@host/m?k=cret"]
)
def test_no_secret_is_written_or_printed(url, monkeypatch):
    _, printed = init(mills(40), "--broker", url)
    assert "cret" not in (printed + CONFIG.read_text()).replace("secret", "")
    monkeypatch.setenv("MQTT_PASSWORD", "s3@cret")
    monkeypatch.setenv("MQTT_QUERY", "k=cret")
    broker = load_config(CONFIG).broker
    assert (broker.username, broker.password, broker.host) == ("ann", "s3@cret", "host")
    assert broker.path == ("/m?k=cret" if url.startswith("wss") else "/mqtt")


def test_nothing_is_overwritten():
    init(mills(40))
    text = CONFIG.read_text()
    Path("link.yaml").symlink_to("elsewhere")
    for name in ("agent.yaml", "link.yaml", "mills.csv"):
        assert "already there" in refusal("init", "mills.csv", "-o", name)
        with pytest.raises(InputError, match="already there"):  # as if it came after the check
            writing.create(Path(name), f"{text}# other\n")
    assert CONFIG.read_text() == text and not Path("elsewhere").exists()


def test_refusals_write_nothing():
    mills(40)[["machine", "date", "spare"]].to_csv("still.csv", index=False)
    mills(40).to_csv("mills.csv", index=False)
    for words, cause in (
        ((), "give an export, or --broker"),
        (("still.csv",), "no column can be a sensor. spare: it never changes"),
        (("mills.csv", "--listen", "5"), "either an export or --listen"),
        (("mills.csv", "--topic", "a/{asset"), "is not valid"),
        (("--broker", "127.0.0.1", "--sheet", "a"), "--sheet says how to read an export"),
    ):
        assert cause in refusal("init", *words)
    assert not CONFIG.exists()
