"""What components, repairs and `normal` do to a baseline, and what is kept of it."""

import numpy as np
import pytest

from tests.detectors.test_years import PHASES, phases
from tests.support.configured import settings_of
from tests.support.fans import LEARN, SENSORS, fan, shifted
from tests.support.watching import Story
from wearline.formats.packing import pack
from wearline.monitor.record.bounds import most_rows

PARTS = {"components": {"bearing": ["vib"], "motor": ["temp"]}}
LONG = 2 * most_rows(4)  # The record of so many steps is thinned.


@pytest.fixture(params=[300, LONG], ids=["whole", "thinned"])
def start(request):
    """The readings before each story's own."""
    return request.param


def test_each_component_has_its_own_score_and_alert():
    frame = shifted(shifted(fan(500), "temp", 5, 300), "vib", 5, 350, 400)
    story = Story(**PARTS).feed(frame[:390])
    assert story.changes == ["motor firing", "bearing firing"] and story.now["alerts"] == [
        "anomaly"
    ]
    assert story.alerts[0]["message"].startswith("a motor is running unlike")
    now = story.feed(frame[390:]).now
    bearing, motor, other = now["components"]
    assert story.changes[2:] == ["bearing resolved"] and other["name"] == "other"
    assert max(bearing["anomaly"], other["anomaly"]) < 1 < motor["anomaly"] == now["anomaly"]
    assert [one["sensor"] for one in motor["drivers"]] == ["temp"]


def test_a_work_order_for_one_component_leaves_another_in_alarm(start):
    frame = shifted(shifted(fan(start + 400), "temp", 60, start), "vib", 3, start + 50)
    story = Story(**PARTS).feed(frame[: start + 50]).tell("replaced", component="Bearing")
    now = story.feed(frame[start + 50 :]).now
    assert story.changes == ["motor firing"] and (now["life"], now["age"]) == (1, start + 400)
    assert now["drivers"][0]["value"] - now["drivers"][0]["baseline"] == pytest.approx(30, abs=2)


@pytest.mark.parametrize("component", [None, "motor"])
@pytest.mark.parametrize("size", [3, 60])
def test_a_repair_that_did_not_help_keeps_its_alert(start, component, size):
    frame = shifted(fan(start + 900), "temp", size, start)
    story = Story(**PARTS).feed(frame[: start + 50]).tell("replaced", component=component)
    assert story.feed(frame[start + 50 : start + 70]).now["alerts"] == ["anomaly"]
    assert story.feed(frame[start + 70 :]).now["alerts"] == ["anomaly"]
    again = [] if component else ["motor resolved", "motor firing"]
    assert story.changes == ["motor firing", *again]


@pytest.mark.parametrize("component", [None, "motor"])
def test_a_new_part_has_a_level_of_its_own_and_is_watched_at_once(start, component):
    frame = shifted(
        shifted(fan(start + 400), "temp", 20, start, start + 50), "temp", -4, start + 50
    )
    story = Story(**PARTS).feed(frame[: start + 50]).tell("replaced", component=component)
    assert story.feed(frame[start + 50 : start + 55]).now["status"] == "ok"
    assert story.feed(frame[start + 55 : start + 300]).changes == ["motor firing", "motor resolved"]
    # At the old part's level, the new one is well over its own.
    story.feed(shifted(frame, "temp", 4, start + 300)[start + 300 :])
    assert story.changes[2:] == ["motor firing"]


def test_a_failure_and_then_its_repair_still_hold_the_new_part_against_the_old(start):
    frame = shifted(fan(start + 300), "temp", 3, start)
    frame.loc[start + 50 : start + 59, "speed"] = 0.0
    story = Story(running="speed>0").feed(frame[: start + 50]).tell("failed")
    story.feed(frame[start + 50 : start + 60]).tell("replaced").feed(frame[start + 60 :])
    assert story.changes == ["firing", "resolved", "firing"]


def test_a_new_part_that_is_far_off_raises_the_alert(start):
    frame = shifted(fan(start + 30), "temp", 60, start)
    assert Story().feed(frame[:start]).tell("replaced").feed(frame[start:]).changes == ["firing"]


def test_a_replacement_while_learning_starts_it_again():
    frame = shifted(fan(600), "temp", 40, 100)
    story = Story().feed(frame[:100]).tell("replaced").feed(frame[100:250])
    assert (story.now["status"], story.now["learned"]) == (
        "learning",
        pytest.approx(0.75, abs=0.01),
    )
    assert story.feed(frame[250:]).changes == [] and story.now["status"] == "ok"


@pytest.mark.parametrize("size", [3, 200])
@pytest.mark.parametrize("wait", [15, 100])
def test_normal_sets_a_new_level_and_can_be_withdrawn(start, size, wait):
    frame, at = shifted(fan(start + 800), "temp", size, start), start + wait
    story = Story().feed(frame[:at]).tell("normal", id="new sensor")
    assert story.changes == ["firing", "resolved"]
    assert (story.now["status"], story.now["life"]) == ("ok", 1) and story.now["anomaly"] < 1
    assert story.feed(frame[at - 3 : start + 600]).changes == ["firing", "resolved"]
    story.feed(shifted(frame, "temp", 4, start + 600, start + 630)[start + 600 :])
    assert story.changes == ["firing", "resolved"] * 2
    story.tell("withdrawn", of="new sensor")
    (driver,) = story.now["drivers"]
    assert story.changes[4:] == ["firing"]
    assert driver["value"] - driver["baseline"] == pytest.approx(size / 2, abs=1.2)


def test_normal_is_narrowed_by_component_or_sensors():
    frame = shifted(shifted(fan(500), "temp", 10, 300), "vib", 10, 300)
    story = Story(**PARTS).feed(frame[:350]).tell("normal", component="motor").feed(frame[350:])
    assert story.changes == ["bearing firing", "motor firing", "motor resolved"]
    story = Story().feed(frame[:350]).tell("normal", sensors=["TEMP"]).feed(frame[350:])
    assert story.changes == ["firing"] and [one["sensor"] for one in story.now["drivers"]] == [
        "vib"
    ]


def test_normal_accepts_more_noise():
    frame, random = fan(2000), np.random.default_rng(1)
    frame["vib"] += random.normal(0, 0.6, 2000) * (frame["hours"] > 300)
    story = Story().feed(frame[:400]).tell("normal").feed(shifted(frame, "vib", 60, 1900)[400:])
    assert story.changes[-2:] == ["resolved", "firing"] and story.alerts[-1]["age"] > 1900
    assert story.changes.count("resolved") == 1


def test_a_level_that_normal_gave_a_dead_sensor_goes_when_it_works_again():
    frame = shifted(fan(900), "vib", -20, 800)
    frame.loc[300:499, "vib"] = 0.0
    story = Story(harmful={"vib": "low"}).feed(frame[:400]).tell("normal").feed(frame[400:800])
    assert story.changes[-1] == "resolved" and story.feed(frame[800:]).changes[-1] == "firing"


@pytest.mark.parametrize("is_reported", [True, False])
def test_a_forecast_that_starts_afresh_leaves_the_baseline_alone(is_reported):
    frame = shifted(fan(900), "temp", 50, 400)
    frame["vib"] += np.clip(frame["hours"] - 250, 0, None) / 100 * (frame["hours"] <= 600)
    story = Story(threshold="vib>9", alerts=[], **PARTS).feed(frame[:600])
    if is_reported:
        story.tell("replaced", component="bearing")
    now = story.feed(frame[600:]).now
    assert "motor resolved" not in story.changes and now["components"][1]["anomaly"] > 5
    assert now["inferred_age"] == pytest.approx(300, abs=5)
    assert ("looks-repaired" in now["alerts"]) != is_reported


def test_normal_mends_a_relation():
    frame = phases(1500)
    frame["v"] += 5 * (frame["hours"] > 800)
    story = Story(**PHASES).feed(frame[:850]).tell("normal").feed(frame[850:])
    assert story.changes == ["firing", "resolved"]


def test_normal_makes_new_conditions_familiar(start):
    frame, faster = fan(start + 400), fan(start + 400, speed=2600)
    story = Story(keep_learning="0").feed(frame[:start]).feed(faster[start : start + 100])
    assert (story.now["status"], story.now["alerts"]) == ("unfamiliar", ["unfamiliar"])
    assert story.tell("normal", since=float(start + 1)).now["alerts"] == []
    story.feed(faster[start + 100 : start + 200])
    assert (
        story.now["status"] == "ok" and story.feed(frame[start + 200 : start + 300]).changes == []
    )
    assert story.feed(shifted(faster, "temp", 12, start + 350)[start + 300 :]).changes == ["firing"]


@pytest.mark.parametrize("speed", [1650, 1800, 2000, 2200])
def test_a_healthy_machine_at_a_new_speed_raises_no_alert_before_normal_or_after(speed):
    story, faster = Story().feed(fan(300)), fan(1500, speed=speed)
    story.feed(faster[300:400]).tell("normal", since=301.0).feed(faster[400:])
    assert (story.changes, story.now["status"]) == ([], "ok")


@pytest.mark.parametrize(
    ("keys", "event", "words"),
    [
        (LEARN | PARTS, {"kind": "replaced", "component": "hose"}, "no such component as 'hose'"),
        (LEARN, {"kind": "normal", "component": "motor"}, "it has none"),
        (
            LEARN | PARTS,
            {"kind": "normal", "component": "motor", "sensors": ["vib"]},
            "such sensor",
        ),
        (LEARN, {"kind": "normal", "since": 900.0}, "after the newest reading"),
        ({"threshold": "vib>9"}, {"kind": "normal"}, "this one has none"),
    ],
)
def test_an_event_that_cannot_be_right_is_refused(keys, event, words):
    story = Story(settings_of(**keys).bundle).feed(fan(250)).tell(**event)
    assert words in story.report.refusals[0] and not story.report.applied
    assert story.now["life"] == 1


def test_a_component_means_nothing_to_a_fleet_that_has_none():
    assert Story().feed(fan(50)).tell("replaced", component="hose").now["life"] == 2


def eventful(story, frame, order):
    events = {
        420: {"kind": "normal", "at": 420.0, "since": 400.0},
        600: {"kind": "replaced", "at": 600.0, "component": "bearing"},
        800: {"kind": "replaced", "at": 800.0},
    }
    for piece in order:
        story.feed(frame[piece * 20 : piece * 20 + 20])
        if event := events.get(piece * 20 + 20):
            story.tell(**event)
    return story


@pytest.mark.parametrize("seed", range(3))
def test_any_order_and_any_restart_give_the_same_baseline(seed):
    frame = shifted(shifted(fan(1200, seed), "temp", 8, 400), "vib", 5, 1100)
    whole, random = eventful(Story(**PARTS), frame, range(60)), np.random.default_rng(seed)
    assert whole.changes == ["motor firing", "motor resolved", "bearing firing"]
    mixed = eventful(Story(**PARTS), frame, [0, *random.permutation(np.arange(1, 60))])
    broken = Story(**PARTS)
    for pieces in np.array_split(np.arange(60), 13):
        eventful(broken, frame, pieces).restart()
    assert broken.alerts == whole.alerts
    for other in (mixed, broken):
        assert other.now["components"] == whole.now["components"]
        assert other.now["alerts"] == ["anomaly"]


def memory_of(story):
    return pack(story.monitor.state.engine.remember(0)["anomaly"]["memory"])


@pytest.mark.parametrize(
    "trouble", ["late reading", "lost checkpoint", "sensitivity", "new sensor"]
)
def test_a_thinned_record_teaches_nothing_again(trouble):
    frame = shifted(fan(LONG), "vib", 3, LONG - 2000)
    story = Story().feed(frame.drop(5000))
    before, memory = story.now, memory_of(story)
    if trouble == "late reading":
        story.feed(frame[5000:5001])
    elif trouble == "lost checkpoint":
        story.restart(checkpoint=False)
    else:
        keys = (
            {"sensitivity": "1.0001"} if trouble == "sensitivity" else {"sensors": ["x", *SENSORS]}
        )
        story.restart(settings_of(**LEARN | keys).bundle)
    assert trouble == "new sensor" or memory_of(story) == memory
    assert story.now["anomaly"] == pytest.approx(before["anomaly"], rel=1e-3)
    assert story.now["alerts"] == ["anomaly"] and "resolved" not in story.changes


def test_a_damaged_record_does_not_make_a_faulty_machine_healthy():
    frame = shifted(fan(900), "vib", 8, 300)
    story = Story().feed(frame[:280]).restart().feed(frame[280:].drop(500)).restart()
    before, archive = story.now, story.monitor.state.archive
    stored = archive.read("a")
    archive.read = lambda _: stored._replace(parts=stored.parts[1:], damaged=1)
    story.feed(frame[500:501])
    del archive.read
    for _ in range(2):
        assert story.changes == ["firing"]
        assert story.now["anomaly"] == pytest.approx(before["anomaly"], rel=1e-3)
        story.tell("serviced", at=700.0 + len(story.alerts))


def test_what_is_kept_stays_bounded():
    frame, story, sizes = fan(3 * LONG), Story(), []
    for third in range(3):
        for start in range(third * LONG, (third + 1) * LONG, LONG // 8):
            story.feed(frame[start : start + LONG // 8]).tell("replaced", component=None).tell(
                "normal"
            )
        state = story.monitor.state
        lessons = state.engine.lineup.detectors["anomaly"].lessons
        sizes.append((len(pack(state.engine.remember(0))), len(lessons.baselines)))
    assert sizes[2][0] < 1.1 * sizes[1][0] < 50_000 and sizes[2][1] < 1.3 * sizes[1][1] < 100
    assert story.changes == []
