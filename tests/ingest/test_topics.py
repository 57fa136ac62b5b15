from urllib.parse import unquote

import pytest
from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt.client import topic_matches_sub

from wearline import InputError
from wearline.ingest.topics import TopicPattern, covers, is_text, quote_level
from wearline.text.spreadsheet import as_text, from_text

TOPICS = (
    st.lists(st.sampled_from(["a", "b", ""]), min_size=1, max_size=4).map("/".join).filter(bool)
)
PATTERNS = st.tuples(
    st.lists(st.sampled_from(["a", "+", "{asset}", "{sensor}"]), min_size=1, max_size=3),
    st.sampled_from(["", "/#"]),
)


@given(PATTERNS, TOPICS)
def test_matching_agrees_with_paho(parts, topic):
    pattern = TopicPattern("/".join(parts[0]) + parts[1])
    assert (
        (pattern.match(topic) is not None)
        == covers(pattern.filter, topic)
        == topic_matches_sub(pattern.filter, topic)
    )


def test_several_asset_levels_are_joined():
    pattern = TopicPattern("plant/{asset}/{asset}/{sensor}")
    assert pattern.match(pattern.fill("line1/pump", "rpm")) == ("line1/pump", "rpm")


@pytest.mark.parametrize("text", ["", "a/#/b", "a+", "pump-{asset}", "{machine}", "a\0"])
def test_bad_patterns(text):
    with pytest.raises(InputError):
        TopicPattern(text)


@given(st.text(min_size=1) | st.text("%/+#2Fa\uffff='-1", min_size=1))
def test_any_name_is_one_level_and_one_harmless_cell(name):
    level, cell = quote_level(name), as_text(name)
    assert is_text(level) and not set(level) & set("/+#")
    assert unquote(level) == from_text(cell) == name
    assert cell[0] not in "=@+-" or cell.lstrip("+-").replace(".", "").isdigit()
