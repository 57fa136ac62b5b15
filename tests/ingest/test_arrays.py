"""The quick ways of reading arrays give what the long way gives."""

import json

import numpy as np
import orjson
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wearline.domain.schema import Schema
from wearline.ingest import formats
from wearline.ingest.documents import Refusal
from wearline.ingest.flat import FlatShape
from wearline.ingest.intake import IngestOptions, Intake

KEYS = ("t", "spare", 'é"\\', "x")
SHAPE = FlatShape(KEYS, "t", ["x", None, 'é"\\'])
numbers = st.from_regex(r"-?(0|[1-9][0-9]{0,6})(\.[0-9]{1,8})?", fullmatch=True)
tables = st.lists(st.tuples(*[numbers] * len(KEYS)), min_size=1, max_size=5)


def text_of(table, blank=""):
    keys = [orjson.dumps(key).decode() for key in KEYS]
    pairs = (
        [f"{key}{blank}:{blank}{n}" for key, n in zip(keys, row, strict=True)] for row in table
    )
    objects = (f"{{{blank}{f'{blank},{blank}'.join(own)}{blank}}}" for own in pairs)
    return f"{blank}[{f',{blank}'.join(objects)}]{blank}".encode()


def by_the_library(text):
    found = json.loads(text)
    objects = found if isinstance(found, list) else [found]
    return [[one["t"], one["x"], np.nan, one['é"\\']] for one in objects]


@given(tables, st.sampled_from(["", " ", "\r\n\t"]))
def test_numbers_are_scanned_to_the_last_bit(table, blank):
    text = text_of(table, blank)
    np.testing.assert_array_equal(SHAPE.scan([text], None)[0], by_the_library(text))
    objects = [text_of([row], blank).translate(None, b"[]") for row in table]
    np.testing.assert_array_equal(SHAPE.scan(objects, None)[0], by_the_library(text))


@pytest.mark.parametrize("in_array", [True, False])
def test_damaged_text_is_passed_over_or_read_as_the_library_reads_it(in_array):
    random, scanned = np.random.default_rng(0), 0
    whole = text_of([("10", "0", "-0.25", "1234567.12345678")] * (1 + in_array))
    whole = whole if in_array else whole[1:-1]
    usual = by_the_library(whole)
    for _ in range(20_000):
        text = bytearray(whole)
        for at in random.integers(len(whole), size=random.integers(1, 3)):
            more = random.choice(list(b'0159.-+e,:[]{}" \0'), random.integers(3))
            text[at : at + random.integers(3)] = bytes(more.tolist())
        table, counts = SHAPE.scan([whole, bytes(text), whole], None)
        own = by_the_library(text) if counts[1] else []
        assert counts.tolist() == [len(usual), len(own), len(usual)]
        np.testing.assert_array_equal(table, usual + own + usual)
        scanned += bool(own)
    assert 1000 < scanned < 10_000


ODDITIES = [
    {},
    {"x": 1e-7},
    {"x": 0.1234567890123456789},
    {"x": "0,5"},
    {"x": None},
    {"x": {"value": 3}},
    {"x": [1]},
    {"y": 4},
    {"quality": "bad"},
    {"t": True},
    {"t": -5},
    {"t": "2026-01-01T00:00:00Z"},
]


@pytest.mark.parametrize("clock", ["usage", "wall"])
@pytest.mark.parametrize("lost", [None, "spare", "t"])
@pytest.mark.parametrize("oddity", ODDITIES, ids=str)
def test_one_odd_object_in_a_long_array_is_read_as_on_its_own(clock, lost, oddity):
    plain = [{"t": 1_700_000_000_000 + k, "x": k / 8, "spare": 1} for k in range(100)]
    odd = [*plain[:60], plain[60] | oddity, *plain[61:]]
    odd[60].pop(lost, None)
    plain[60] = {"t": 1, "x": 1, "spare": 1}
    quick, long = (Intake(Schema("t", clock, "hours", ("x", "y")), IngestOptions()) for _ in "ab")
    for payload in map(orjson.dumps, (plain, plain, odd)):
        if (scanned := quick.scan([payload])) and scanned[1][0]:
            quick.add_rows(scanned[0].tobytes(), ["a"] * len(scanned[0]), 9.0)
        else:
            quick.add(payload, "a", None, 9.0)
        long.add_samples(*formats.decode(payload, "auto", None, 9.0), "a", 9.0)
    for ours, theirs in zip(quick.take()[0], long.take()[0], strict=True):
        np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize("payload", [b"[]", b"{}", b"[{}]", b"7", b'"{"', b"[1]", b'["{"]'])
def test_documents_with_no_reading_are_refused(payload):
    with pytest.raises(Refusal):
        Intake(Schema("t", "usage", "hours", ("x",)), IngestOptions()).add(payload, "a", None, 0.0)
