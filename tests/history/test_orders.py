"""Which orders of a log count, and which asset each belongs to."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest

import wearline_trainer
from tests.support.commands import attempt, refusal
from tests.support.orders import DONE, LIVES, WORDS, at_two_sites, day, readings, with_status
from wearline import InputError
from wearline.config.assets import parse_facts
from wearline.formats.bundle import Bundle
from wearline.ingest.events import parse_event
from wearline.ingest.topics import TopicPattern
from wearline_trainer.history.read import ReadOptions, read_history, read_uncut, read_with_events
from wearline_trainer.replaying import messages

CUT = LIVES | {"P-1": [(20, False), (20, True), *LIVES["P-1"][1:]]}
FAILURES = {"P-1": [40, 100], "P-2": [55, 90]}
SITED = {"P-1": "NORTH/P-1", "P-2": "SOUTH/P-1"}


def read_log(log, source=(), words="", **flags):
    return read_history(source, ReadOptions(events=log, event_words=[WORDS, words], **flags))


def lives(history):
    found = {}
    for one in history.records:
        found.setdefault(one.asset, []).append((round((one.end - one.origin) / 86400), one.failed))
    return found


def failures(history):
    found = {}
    for one in (one for one in history.records if one.failed):
        found.setdefault(one.asset, []).append(round((one.end - day(0).timestamp()) / 86400))
    return found


def renamed(by_asset, names):
    return {names[asset]: own for asset, own in by_asset.items()}


def said(history):
    return "\n".join(history.notes)


NOT_DONE = (
    "WAPPR|APPR|WSCH|WMATL|WPCOND|INPRG|CAN|CRTD MANC NMAT|REL PCNF PRC|CLSD NCMP|TECO DLFL|OSNO"
    "|Requested|Assigned|Draft|Work In Progress|On Hold|Closed, Incomplete|onHold|IN_PROGRESS"
    "|in-progress|SKIPPED|Deferred|Postponed|Canceled|Completed/Cancelled|Not done|Not Completed"
    "|Incomplete|Partially complete|Waiting for parts|Pending|Not Started|Approved|Won't do|Overdue"
    "|EROF|storniert|50% complete|Closed - No Fault Found|NFF|Completed (false alarm)"
    "|Closed: could not reproduce|Closed, raised in error"
)
WAS_DONE = (
    "COMP|CLOSE|HISTEDIT|TECO CANC PCNF|REL CNF|CLSD|NOCO ORAS|Closed, Completed|complete|TABG"
    "|Completed/Pending Confirmation|100% complete"
)


@pytest.mark.parametrize("status", NOT_DONE.split("|"))
def test_work_that_was_not_done_is_left_out(status):
    for date in (day(20), None):
        history = read_log(with_status(status, Date=date))
        assert lives(history) == LIVES and f"not done: {status} (1)" in said(history)


@pytest.mark.parametrize("status", WAS_DONE.split("|"))
def test_work_that_was_done_counts(status):
    history = read_log(with_status(status))
    assert lives(history) == CUT and status not in said(history)


@pytest.mark.parametrize("status", ["Parked, ask Ana", "70", ""])
def test_an_unknown_status_is_reported_with_a_flag_that_settles_it(status):
    history = read_log(log := with_status(status))
    assert lives(history) == CUT and f"not known: {status or '(blank)'} (1)" in said(history)
    [flag] = shlex.split(re.search(r"\(--event-words (.*), or =open", said(history))[1])
    assert lives(read_log(log, words=flag)) == LIVES
    history = read_log(log, words=flag.replace("=cancelled", "=done"))
    assert lives(history) == CUT and "status is not known" not in said(history)


def test_a_bundle_remembers_statuses_and_python_warns_of_unknown_ones():
    log = with_status("Parked")
    with pytest.warns(UserWarning, match=r"Parked \(1\)"):
        wearline_trainer.train(readings(), events=log, event_words=WORDS, model="age")
    words = f"{WORDS},*=open,Preventive=done"
    bundle = wearline_trainer.train(readings(), events=log, event_words=words, model="age")
    schema = Bundle.from_bytes(bundle.to_bytes()).schema
    _, events = read_uncut(readings(), schema, ReadOptions(events=log))
    assert sorted(one.at for one in events) == [one.timestamp() for one in DONE["Date"]]


def test_a_breakdown_counts_while_its_order_is_open_but_not_once_it_is_dropped():
    history = read_log(with_status("On Hold", **{"Work Type": "Reactive"}))
    assert lives(history)["P-1"][0] == (20, True) and "did happen: On Hold (1)" in said(history)
    for kind in ("Reactive", "A word that nobody explained"):
        assert lives(read_log(with_status("Skipped", **{"Work Type": kind}))) == LIVES


def test_a_status_is_found_under_other_names_and_forms():
    log = with_status("On Hold")
    done = log["Status"] == "Done"
    bare = log.drop(columns="Status")
    for own in (
        log.rename(columns={"Status": "Task Status"}),
        log.rename(columns={"Status": "Stage"}),
        bare.assign(Completed=np.where(done, "Yes", "No")),
        bare.assign(isCancelled=~done),
        bare.assign(**{"User status": np.where(done, "INIT", "CANC"), "System status": "TECO"}),
    ):
        history = read_log(own)
        assert lives(history) == LIVES
        columns = shlex.split(re.search("read as: (.*)", said(history))[1])[1]
        assert lives(read_log(own, event_columns=columns)) == LIVES
    assert lives(read_log(log, event_columns="status=")) == CUT
    assert lives(read_log(DONE.assign(Status="Active"))) == LIVES
    assert lives(read_log(DONE.assign(Status=DONE["Work Type"]).drop(columns="Work Type"))) == LIVES


def test_words_for_events_and_for_statuses_do_not_get_in_each_others_way():
    log = with_status("Parked").replace({"Reactive": "Breakdown", "Preventive": "Overhaul"})
    assert lives(read_log(log, words="Parked=ignore")) == LIVES
    log = DONE.drop(columns="Status").replace({"Reactive": "Repaired", "Preventive": "Fixed"})
    assert lives(read_log(log, words="Repaired=failed,Fixed=replaced")) == LIVES


def test_an_order_with_no_date_is_listed_unless_it_was_done():
    completed = with_status("", Date=None).rename(columns={"Date": "Completed On"})
    for log in (with_status("Parked", Date=None), completed.drop(columns="Status")):
        history = read_log(log)
        assert lives(history) == LIVES and "unfinished: row 8 (400)" in said(history)
    with pytest.raises(InputError, match="row 8: cannot read the event's time"):
        read_log(with_status("Done", Date=None, **{"Work Order": "#400"}))


@pytest.mark.parametrize("asset", ["", None, "N/A", "-"])
def test_an_order_with_no_asset_is_listed(asset):
    log = with_status("Done", Asset=asset, **{"Work Type": "Lamp"})
    history = read_log(log)
    assert lives(history) == LIVES and "no asset: row 8 (400)" in said(history)
    assert failures(read_log(log, readings())) == FAILURES


@pytest.mark.parametrize("column", ["SITEID", "Maintenance plant", "Location"])
def test_one_number_at_two_sites_stops_until_both_columns_name_it(column):
    log = at_two_sites().rename(columns={"Site": column})
    with pytest.raises(InputError, match=f"'P-1' at NORTH and SOUTH in column '{column}'") as stop:
        read_log(log)
    [flag] = shlex.split(re.search(r"give --event-columns (.*?)\. If", str(stop.value))[1])
    assert lives(read_log(log, event_columns=flag)) == renamed(LIVES, SITED)
    assert list(lives(read_log(log, event_columns="site="))) == ["P-1"]


def test_an_asset_that_was_moved_stays_one():
    log = DONE.assign(Site=["North", "NORTH", "north", "", "South", "North", "South"])
    history = read_log(log)
    assert lives(history) == LIVES and "'P-1' from North to South" in said(history)
    assert failures(read_log(log, readings(), event_columns="asset=Site+Asset")) == FAILURES
    assert "if one was moved" in said(read_log(log, event_columns="asset=Site+Asset"))
    spare = DONE.assign(Location=["Hall", "Hall", "Workshop", "Hall", "Hall", "Hall", "Hall"])
    assert lives(read_log(spare)) == LIVES


@pytest.mark.parametrize("flag", [None, "asset=Site+Asset", "asset=Asset+Site"])
@pytest.mark.parametrize("form", ["{}/P-1", "{}_p01", "P-1 ({})"])
def test_site_and_number_meet_the_historys_ids(form, flag):
    names = {"P-1": form.format("North"), "P-2": form.format("SOUTH")}
    frame = readings().replace({"asset": names})
    assert failures(read_log(at_two_sites(), frame, event_columns=flag)) == renamed(FAILURES, names)


@pytest.mark.parametrize("flag", [None, "asset=Site+Asset"])
def test_a_history_without_sites_takes_no_other_sites_orders(flag):
    with pytest.raises(InputError, match="--asset-column SITE"):
        read_log(at_two_sites(), readings(), event_columns=flag)
    log = DONE.assign(Site="NORTH")
    assert failures(read_log(log, readings(), event_columns=flag)) == FAILURES
    strangers = pd.concat([log, at_two_sites().assign(Asset="P-9")])
    assert failures(read_log(strangers, readings(), event_columns=flag)) == FAILURES


def test_two_columns_name_an_asset_alike_in_history_log_list_and_topic():
    frame = readings().rename(columns={"asset": "Site"}).assign(Asset="P-1")
    frame = frame.replace({"Site": {"P-1": "NORTH", "P-2": "SOUTH"}})
    history = read_log(at_two_sites(), frame, asset_column="Site+Asset")
    assert failures(history) == renamed(FAILURES, SITED) and history.schema.sensors == ("x",)
    alone = read_log(at_two_sites(), event_columns="asset=Site+Asset").schema
    for schema in (history.schema, alone):
        _, events = read_uncut(frame, schema, ReadOptions(events=at_two_sites()))
        assert {one.asset for one in events} == set(SITED.values())
    facts = parse_facts(b"Site,Asset,Year\nNORTH,P-1,2001\nSOUTH,P-1,2009", "list", "Site+Asset")
    assert facts["SOUTH/P-1"]["Year"] == "2009" and len(facts) == 2
    assert TopicPattern("plant/{asset}/{asset}").match("plant/NORTH/P-1")[0] == SITED["P-1"]


def logs_of_machines(write, form, **more):
    return [
        write(own.drop(columns="Asset").assign(**more), form.format(asset[-1]))
        for asset, own in DONE.groupby("Asset")
    ]


@pytest.mark.parametrize("form", ["P-{}.csv", "p0{}_orders_2025-01-02.csv", "Log of P{}.csv"])
def test_a_log_for_each_machine_meets_the_historys_ids(write, form):
    logs = logs_of_machines(write, form)
    assert failures(read_log(logs, readings())) == FAILURES
    history = read_log(logs, readings().query("asset == 'P-2'"))
    assert failures(history) == {"P-2": FAILURES["P-2"]} and "not in the history" in said(history)


def test_logs_and_readings_meet_by_the_names_of_their_files(write):
    names = {one: f"Turbine_Data_Hill_{one[-1]}_2025-01-02_-_2025-02-01_7" for one in LIVES}
    frames = {names[one]: own for one, own in readings().groupby("asset")}
    frames["Turbine_Data_Hill_10"] = frames[names["P-1"]]
    files = [write(own.drop(columns="asset"), f"{name}.csv") for name, own in frames.items()]
    logs = logs_of_machines(write, "Status_Hill_{}.csv")
    assert failures(read_log(logs, files)) == renamed(FAILURES, names)
    with pytest.raises(InputError, match="which column is the asset"):
        read_log(logs[1], files[:1])
    with pytest.raises(InputError, match="which column is the asset"):
        read_log(write(logs[0].read_text(), "Hill.csv"), files)


def test_logs_alone_take_their_ids_from_their_files(write):
    logs = logs_of_machines(write, "P-{}.csv")
    assert lives(read_log(logs)) == LIVES
    for log in logs:
        log.write_text(log.read_text().replace("Work Order", "ID"))
    assert lives(read_log(logs)) == LIVES


@pytest.mark.parametrize("ids", [("P-1", "P-2"), ("Big pump", "Old pump")])
def test_a_log_of_several_machines_is_not_taken_for_one(write, ids):
    log = DONE.replace({"Asset": dict(zip(LIVES, ids, strict=True))})
    with pytest.raises(InputError, match="which column is the asset"):
        read_log(write(log.rename(columns={"Asset": "Kit"}), "orders.csv"))


def test_a_star_that_ignores_covers_empty_cells():
    assert lives(read_log(with_status("Done", **{"Work Type": ""}), words="*=ignore")) == LIVES


@pytest.mark.parametrize("seed", range(5))
def test_orders_that_do_not_count_never_change_the_lives(seed):
    chance = np.random.default_rng(seed)
    extra = DONE.sample(30, replace=True, random_state=seed).assign(
        Date=day(chance.integers(-50, 200, 30)), Status=chance.choice(NOT_DONE.split("|"), 30)
    )
    log = pd.concat([DONE, extra.assign(**{"Work Type": "Preventive"})])
    assert lives(read_log(log.sample(frac=1, random_state=seed))) == LIVES


def test_replay_sends_each_parts_events_to_its_component():
    log = DONE.assign(Component=np.where(DONE["Asset"] == "P-1", "seal", "motor"))
    sheet, events, _ = read_with_events(
        readings(), ReadOptions(events=log, event_words=WORDS, components=("seal", "motor")), []
    )
    sent = list(messages(sheet, TopicPattern("plant/{asset}"), events, "event"))
    got = [
        parse_event(one, topic[6:], day(0).tz_localize("UTC").tz)
        for topic, one in sent
        if topic[0] == "e"
    ]
    assert [(one.component, one.at) for one in got] == [
        (part, date.timestamp()) for part, date in zip(log["Component"], log["Date"], strict=True)
    ]
    times = [own.get("time") or own["at"] for own in (json.loads(one) for _, one in sent)]
    assert times == sorted(times)


def test_replay_sends_no_parts_events_to_a_fleet_that_may_have_no_components(write, broker):
    log = DONE.assign(Component=np.where(DONE["Asset"] == "P-1", "Seal", "motor"))
    words = [
        "replay",
        write(readings(), "r.csv"),
        "--events",
        write(log, "log.csv"),
        "--fleet",
        "f",
    ]
    words += ["--event-words", WORDS, "--broker", broker.url, "--topic", "p/{asset}", "--rate", "0"]
    assert "several parts" in refusal(*words)
    assert "--part sends" in refusal(*words, "--part", "seal", "--components", "seal")
    said = "".join(attempt(*words, "--components", "seal,gear")[1:])
    seals, motors = (log["Component"] == "Seal").sum(), (log["Component"] == "motor").sum()
    assert f"{seals} of them events" in said and f"--components: motor ({motors})" in said


@pytest.mark.parametrize(
    "name", ["UNKNOWN", "TBD", "t.b.d.", "<none>", "NA", "Not applicable", "xxx", "MISC", "???"]
)
def test_a_placeholder_is_no_machine(name):
    history = read_log(pd.concat([DONE, DONE[DONE["Asset"] == "P-1"].assign(Asset=name)]))
    assert lives(history) == LIVES and "name no asset" in said(history)


def test_an_id_that_is_unlike_the_others_counts_and_is_listed():
    history = read_log(pd.concat([DONE, DONE[DONE["Asset"] == "P-1"].assign(Asset="GENERAL")]))
    assert lives(history) == LIVES | {"GENERAL": LIVES["P-1"]}
    assert "have numbers: GENERAL (" in said(history) and "numbers" not in said(read_log(DONE))


@pytest.mark.parametrize(
    "status", ["Closed - Monitor", "Completed, temporary fix", "CLOSED BY SYSTEM"]
)
def test_a_finished_order_with_a_word_that_is_not_known_counts_and_is_listed(status):
    history = read_log(with_status(status))
    assert lives(history) == CUT and f"not known: {status} (1)" in said(history)
    flag = re.search("--event-words '([^']*=cancelled)'", said(history))[1]
    assert lives(read_log(with_status(status), words=flag)) == LIVES
    assert status not in said(
        read_log(with_status(status), words=flag.replace("cancelled", "done"))
    )


@pytest.mark.parametrize("row", ["Total,,30", "TOTAL:,2,30", "Grand Total,,30", ",Total,30"])
def test_an_asset_lists_total_is_no_asset(row):
    text = f"Asset,Model,kW\nP-1,A,10\nTotal Station 2,B,20\n{row}\n"
    assert list(parse_facts(text.encode(), "list", None)) == ["P-1", "Total Station 2"]


def test_one_id_in_two_logs_by_turns_is_warned_of(tmp_path):
    def read(*logs, **flags):
        paths = [tmp_path / f"{name}.csv" for name in ("north", "south")]
        for log, path in zip(logs, paths, strict=True):
            log.to_csv(path, index=False)
        return read_log(paths, **flags)

    sites = [own for _, own in at_two_sites().groupby("Site")]
    merged = read(*(own.drop(columns="Site") for own in sites))
    assert "several logs by turns, such as 'P-1'" in said(merged)
    settled = read(*sites, event_columns="asset=site+Asset")
    assert lives(settled) == renamed(LIVES, SITED) and "by turns" not in said(settled)
    by_kind = [own for _, own in DONE.groupby("Work Type")]
    for logs in (by_kind, (DONE[:4], DONE[4:]), (DONE[:6], DONE[2:])):
        assert lives(history := read(*logs)) == LIVES and "by turns" not in said(history)
