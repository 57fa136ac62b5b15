"""Varied runs give the recorded values. A deliberate change records them again: see `record.py`."""

import pytest

from tests.release.comparing import assert_as_recorded, differences, load
from tests.release.record import VALUES
from tests.release.runs import RUNS


@pytest.mark.parametrize("name", RUNS)
def test_values(name, outcome_of):
    recorded = load(VALUES / f"{name}.json.xz")
    made_with = recorded.pop("arithmetic")
    assert_as_recorded(recorded, outcome_of(name), made_with)


@pytest.mark.parametrize(
    ("old", "new", "passes_here", "passes_elsewhere"),
    [
        ({"rul": 1.0}, {"rul": 1.0000001, "stage": 2}, True, True),
        ({"header": ["a", "b"]}, {"header": ["a", "c", "b"]}, True, True),
        ({"header": ["a", "b"]}, {"header": ["b", "a"]}, False, False),
        ({"rul": 1.0}, {"rul": 1.001}, False, False),
        ({"rul": None}, {}, False, False),
        ({"life": 1}, {"life": 1.0}, False, False),
        ({"alerts": []}, {"alerts": ["stale"]}, False, False),
        ({"message": "9.4 left"}, {"message": "9.5 left"}, False, True),
        ({"message": "9.4 left"}, {"message": "9.6 left"}, False, False),
        ({"message": "9.4 left"}, {"message": "9.4 to go"}, False, False),
        ({"jump": {"rul": 9.0}}, {"jump": {"rul": 8.0}}, False, True),
        ({"jump": {"age": 9.0}}, {"jump": {"age": 8.0}}, False, False),
    ],
)
def test_what_may_differ(old, new, passes_here, passes_elsewhere):
    assert (not differences(old, new)) == passes_here
    assert (not differences(old, new, elsewhere=True)) == passes_elsewhere
