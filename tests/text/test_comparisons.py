import pytest
from hypothesis import given
from hypothesis import strategies as st

from wearline import InputError
from wearline.domain.comparisons import Comparison, When, parse_limits

USUAL = ["temp", "Temp (C)", "vib.rms[0]", "Öl °C", "order", "notch", "a,b", "1_0"]
ODD = ["PM<2.5", "(x)", "not ok", "'q'", "it's", "a!b", "a=b", "oil and gas", "in or out"]
gaps = st.sampled_from(["", " ", " \t"])


@st.composite
def written(draw, names, operators=(">", ">=", "<", "<=")):
    value = draw(st.floats(allow_nan=False, allow_infinity=False))
    test = Comparison(draw(st.sampled_from(names)), draw(st.sampled_from(operators)), value)
    return draw(gaps).join(["", test.column, test.operator, repr(value), ""]), test


@given(written(USUAL))
def test_a_comparison_means_the_same_wherever_it_stands(one):
    text, test = one
    assert (Comparison.parse(text),) == parse_limits(text) == When.parse(text).terms == (test,)


@given(written(USUAL + ODD, (">", "<=", "==", "!=")))
def test_a_running_test_takes_any_name_as_it_stands(one):
    assert Comparison.parse(one[0]) == one[1]


@given(st.lists(written(USUAL + ODD), min_size=1, max_size=8, unique_by=lambda one: one[1].column))
def test_limits_take_any_names_as_they_stand(several):
    texts, tests = zip(*several, strict=True)
    assert parse_limits(" OR ".join(texts)) == tests


@given(st.lists(st.sampled_from([*"<>=!()'1.e_-, ", "a", " or ", " and ", "not "])).map("".join))
def test_any_text_is_read_or_refused(text):
    for parse in (Comparison.parse, parse_limits, When.parse):
        try:
            assert parse(text)
        except InputError as error:
            assert str(error)


@pytest.mark.parametrize(
    ("parse", "text", "cause"),
    [
        (Comparison.parse, "a > 1 or b > 2", "several comparisons"),
        (Comparison.parse, "a > 1,5", "not a comparison with a number"),
        (Comparison.parse, "a > 1e999", "not a comparison with a number"),
        (parse_limits, "a > 1 or b", "'b' is not a comparison"),
        (parse_limits, "a > 1 and b > 2", "joined by `or`"),
        (parse_limits, "a > 1 or 2 or b > 3", "joined by `or`"),
        (parse_limits, "a > 1 and < 2", "joined by `or`"),
        (parse_limits, "a = 1", "needs one of"),
        (parse_limits, "a > 1 or a >= 2", "two limits on the same side"),
        (parse_limits, " or ".join(f"s{k}>1" for k in range(9)), "at most 8 limits"),
        (parse_limits, "a" * 8000 + ">1", "at most 8000 characters"),
        (When.parse, "a > 1e999", "at 'a > 1e999'"),
    ],
    ids=lambda value: str(getattr(value, "__qualname__", value))[:24],
)
def test_a_refusal_names_its_cause(parse, text, cause):
    with pytest.raises(InputError, match=cause):
        parse(text)
