"""Bursts as lists of samples, with a rate beside them, and in chunks."""

import base64
import random

import numpy as np
import pytest

from tests.init.support import init_from, schema_of
from tests.support.inlets import Inlet
from tests.support.waiting import until
from tests.waveforms.machines import Machine
from wearline.ingest.waveforms import chunks

RATE, SCALE, THEN = 8192, 0.002, 1_767_225_600
VIB = {"sample_rate": RATE, "rpm": 1750, "bearing": 6205, "encoding": "int16", "scale": SCALE}
FOUND, TOPIC = "vib.found.outer_race", "p/{asset}/measure/+/chunk/+"


def counts(seed):
    burst = Machine(seed, rate=float(RATE), count=4096).burst("outer_race", 2)
    return np.round(burst / SCALE).astype("<i2")


X, OTHER = counts(0), counts(1)


def inlet(vib=None, **fleet):
    return Inlet(waveforms={"vib": VIB | (vib or {})}, **fleet)


def whole(samples=X):
    (row,) = inlet().send({"vib": samples.tolist()}).rows()
    assert row[FOUND] > 4
    return row


OBJECTS = [{"X": one, "Y": one // 2, "t": k} for k, one in enumerate(X.tolist())]
NUMBERED = dict(sorted((str(k + 1), one) for k, one in enumerate(OBJECTS)))  # 1, 10, 100 and so on
LISTS = {
    "objects": OBJECTS,
    "numbered objects": NUMBERED,
    "numbered values": {key: one["X"] for key, one in NUMBERED.items()},
    "timed values": [{"value": one["X"], "t": one["t"]} for one in OBJECTS],
}


@pytest.mark.parametrize("form", LISTS)
def test_samples_as_objects_or_under_numbered_keys(form):
    samples, (expected,) = (
        LISTS[form],
        inlet().send({"vib": {"x": X.tolist(), "y": (X // 2).tolist()}}).rows()
        if "objects" in form
        else [whole()],
    )
    for own in (
        inlet().send({"vib": samples}),
        inlet().send({"ts": THEN, "values": {"vib": {"samples": samples}}}),
        inlet(rename={"d.raw": "vib"}).send({"d": {"raw": samples}}),
        inlet(topic="p/{asset}/{sensor}").send(samples, topic="p/a/vib"),
    ):
        assert own.rows() == [expected]


def test_a_lost_sample_spoils_the_burst_and_other_numbered_keys_stay_fields():
    rule = {"name": "r", "level": "warning", "when": "regs.40 > 1"}
    own, registers = inlet(alerts=[rule]), {str(k): k for k in range(64)}
    for samples in ({k: one for k, one in NUMBERED.items() if k != "7"}, [*OBJECTS, {"X": 1}]):
        assert own.send({"vib": samples, "regs": registers}).rows() == [{"regs.40": 40}]
    assert own.counted("bursts", result="unreadable") == 2


@pytest.mark.parametrize(
    ("beside", "rename"),
    [
        ({"odr": RATE}, {}),
        ({"SamplingRate": "8.192 kHz"}, {}),
        ({"meta": {"fs": RATE}}, {}),
        ({"hz": RATE, "odr": 800}, {"d.hz": "vib.sample_rate"}),
    ],
)
def test_a_rate_beside_the_burst_overrules_the_config(beside, rename):
    own = inlet({"sample_rate": 5000}, rename={"d.data": "vib"} | rename)
    assert own.send({"d": {"data": X.tolist()} | beside, "fs": 999}).rows() == [whole()]


def test_what_is_no_rate_of_this_burst():
    assert inlet().send({"vib": X.tolist(), "fs": 16, "mic": {"odr": 48000}}).rows() == [whole()]


def on_topics(own, order, samples=X, burst=1, count=4, is_down=False):
    pieces = np.array_split(samples.view(np.uint8).ravel(), count)[:: -1 if is_down else 1]
    for k in order:
        own.send(pieces[k].tobytes(), topic=f"p/a/measure/{burst}/chunk/{k}").wait(0.5)
    return own


def in_fields(order, samples=X, base=0, names=("chunk", "chunks"), **more):
    pieces = np.array_split(samples, 4)
    return [{"vib": pieces[k].tolist(), names[0]: k + base, names[1]: 4} | more for k in order]


@pytest.mark.parametrize("seed", range(12))
def test_chunks_are_joined_in_any_order_with_repeats_whichever_way_they_count(seed):
    chance, samples = random.Random(seed), counts(seed)
    count = chance.choice([2, 3, 4, 7, 16])  # With 3 and 7, chunks end within a sample.
    order = [*range(count), *chance.choices(range(count), k=2)]
    chance.shuffle(order)
    own = on_topics(inlet(topic=TOPIC, format="raw"), order, samples, 1, count, seed % 2)
    assert own.wait(10).rows() == [whole(samples)]
    assert on_topics(own, order[:2], samples, 1, count, seed % 2).wait(70).rows() == []
    assert [own.counted("bursts", result=one) for one in ("ok", "incomplete")] == [1, 0]


@pytest.mark.parametrize(
    ("names", "options"),
    [
        (("chunkIndex", "totalChunks"), {}),
        (("part", "parts"), {}),
        (("chunk", "total"), {}),
        (("i", "n"), {"chunks": {"number": "i", "count": "n"}}),
        (("seq", "other"), {"chunks": {"count": 4}}),
    ],
)
@pytest.mark.parametrize("base", [0, 1])
def test_counted_chunks_are_judged_with_the_last_one(names, options, base):
    own, messages = inlet(**options), in_fields([2, 0, 0, 3, 1], X, base, names, time=THEN)
    assert own.send(*messages[:-1]).wait(10).rows() == []
    assert own.send(messages[-1]).rows() == [whole()] and own.times == [THEN]


def test_other_forms_of_a_chunks_samples():
    pieces = np.array_split(X, 4)
    for form in (
        lambda one: base64.b64encode(one.tobytes()).decode(),
        lambda one: [{"x": sample} for sample in one.tolist()],
        lambda one: [one.tolist()],
        lambda one: one[:, None].tolist(),
    ):
        messages = [{"vib": form(one), "chunk": k, "chunks": 4} for k, one in enumerate(pieces)]
        assert inlet().send(*messages).rows() == [whole()]


def test_a_chunk_brings_the_speed_and_the_rate():
    messages = in_fields(range(4), time=THEN)
    messages[1] |= {"speed": 1750, "odr": RATE}
    rows = inlet({"rpm": "speed", "sample_rate": 5000}).send(*messages).rows()
    assert rows[-1] == whole() | {"speed": 1750}


def test_bursts_are_kept_apart():
    pairs = zip(
        in_fields(range(4), burst_id=1), in_fields(range(4), OTHER, burst_id=2), strict=True
    )
    assert inlet().send(*(one for pair in pairs for one in pair)).rows() == [whole(), whole(OTHER)]
    # With no id, the next burst's first chunk must not fill the gap in this one.
    for pause, times in ((20, ({}, {})), (0, ({"time": THEN}, {"time": THEN + 9}))):
        own = inlet().send(*in_fields([1, 2, 3], **times[0])).wait(pause)
        assert own.send(*in_fields(range(4), OTHER, **times[1])).rows() == [whole(OTHER)]
        assert own.counted("bursts", result="incomplete") == 1


def test_a_counter_is_no_chunks_number():
    assert inlet().send({"vib": X.tolist(), "part": 3, "total": 120}).rows() == [whole()]
    assert inlet(chunks={"count": 1}).send({"vib": X.tolist(), "chunk": 9}).rows() == [whole()]


@pytest.mark.parametrize("order", [[3, 2, 0], [3, 2, 1], [0], [2, 3]])
def test_a_burst_with_a_lost_chunk_is_never_judged(order):
    own = on_topics(inlet(topic=TOPIC, format="raw"), order).wait(61)
    assert own.rows() == [] and own.counted("bursts", result="incomplete") == 1
    assert "chunks came" in own.bursts.of("a", "vib").analysis.cause


def test_with_no_count_the_last_burst_shows_a_lost_end_until_it_is_the_rule():
    own = on_topics(inlet(topic=TOPIC, format="raw"), range(4))
    judged = [len(own.wait(61).rows())]
    judged += [len(on_topics(own, range(3), burst=k).wait(61).rows()) for k in (2, 3)]
    assert judged == [1, 0, 1] and own.counted("bursts", result="incomplete") == 1


def test_what_is_held_is_bounded(monkeypatch):
    own, piece = inlet(topic=TOPIC, format="raw"), bytes(2**20)
    for k in range(12):
        own.send(piece, topic=f"p/a/measure/1/chunk/{k}")
    assert own.wait(5).rows() == [] and own.counted("bursts", result="too_large") == 1
    for k in range(70):
        own.send(piece, topic=f"p/a/measure/{k}/chunk/1")
    assert own.counted("bursts", result="incomplete") == 7
    monkeypatch.setattr(chunks, "MOST_OPEN", 10)
    own.send(b"12", topic="p/b/measure/1/chunk/1").send(b"12", topic="p/b/measure/1/chunk/5000")
    assert own.counted("bursts", result="incomplete") == 61
    assert own.counted("bursts", result="unreadable") == 1


def test_init_and_check_know_these_forms(tmp_path):
    pieces = np.array_split(X, 4)
    heard = {
        "fields": [("p/m1", one) for one in in_fields(range(4), odr=RATE)],
        "objects": [("p/m1", {"vib": NUMBERED, "odr": RATE})],
        "topics": [(f"p/m1/measure/7/chunk/{k}", one.tobytes()) for k, one in enumerate(pieces)],
    }
    for name, messages in heard.items():
        (tmp_path / name).mkdir()
        config, _ = init_from(messages, tmp_path / name)
        (vib,), pattern = schema_of(config).waveforms, config.fleets[0].pattern.text
        assert all(one.startswith("vib.") for one in schema_of(config).columns)
        if name == "topics":
            assert pattern == "p/{asset}/measure/+/chunk/{chunk}"
        else:
            assert vib.sample_rate == RATE
    assert "wait for chunks: 1" in inlet().check(*heard["fields"][:3])
    assert "it is usable" in inlet().check(*heard["fields"])


def test_the_agent_joins_chunks_across_a_reload_and_reports_those_cut_by_a_crash(broker, agents):
    fleet = {"topic": TOPIC, "format": "raw", "waveforms": {"vib": VIB}}
    agent, client = agents(broker.url, fleet), broker.client("wearline/#")

    def send(asset, *order):
        pieces = np.array_split(X, 4)[::-1]
        client.send(*((f"p/{asset}/measure/1/chunk/{k}", pieces[k].tobytes()) for k in order))

    send("cut", 3, 2)
    send("whole", 3, 2)
    agent.has_handled(4)
    agent.reload()
    send("whole", 1, 1, 0)
    until(lambda: client.estimates().get("whole", {}).get("findings"), agent.log)
    assert agent.metric("wearline_messages_total", result="accepted") == 7
    agent.kill()
    agent.start().says("restarted between its chunks")
    send("cut", 1, 0)
    send("later", 3, 2, 1, 0)
    until(lambda: "later" in client.estimates(), agent.log)
    counted = [agent.metric("wearline_bursts_total", result=one) for one in ("ok", "incomplete")]
    assert counted == [1, 1] and "cut" not in client.estimates()
    agent.stop()


@pytest.mark.parametrize("order", [[0, 1, 2], [1, 2, 3]])
def test_a_first_burst_that_lacks_an_end_is_a_shorter_one_or_is_refused(order):
    own = on_topics(inlet(topic=TOPIC, format="raw"), order).wait(61)
    assert own.rows() == [whole(X[1024 * order[0] :][:3072])]
    torn = inlet({"axes": ["x", "y"]}, topic=TOPIC, format="raw")
    assert on_topics(torn, order, np.c_[X, OTHER][:4095].copy()).wait(61).rows() == [{}]
    assert torn.counted("bursts", result="unreadable") == 1


def test_a_spectrum_in_chunks_needs_their_count():
    lines, vib = np.abs(np.fft.rfft(X)[:2048] / 2048).astype("<i2"), {"spectrum": 2}
    own = on_topics(inlet(vib, topic=TOPIC, format="raw"), [1, 2, 3], lines).wait(61)
    assert own.rows() == [] and "give `count`" in own.bursts.of("a", "vib").analysis.cause
    own = on_topics(inlet(vib, topic=TOPIC, format="raw", chunks={"count": 4}), range(4), lines)
    assert own.rows() == inlet(vib).send({"vib": lines.tolist()}).rows() != []
