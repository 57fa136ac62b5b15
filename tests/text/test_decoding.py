import codecs

import pytest

from wearline import InputError
from wearline.config.assets import parse_facts
from wearline.config.reader import load_yaml
from wearline.ingest.documents import parse
from wearline.text.decoding import decode, decode_table

WORD = "Öl µm °C"


@pytest.mark.parametrize("codec", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_every_reader_follows_a_byte_order_mark(codec, tmp_path):
    document, table = (
        f"\ufeff{text}".encode(codec) for text in (f'{{"a": "{WORD}"}}', f"id,a\r\n1,{WORD}")
    )
    (tmp_path / "config").write_bytes(document)
    assert parse(document) == load_yaml(tmp_path / "config") == {"a": WORD}
    assert parse_facts(table, "list", None) == {"1": {"a": WORD}}
    assert decode_table(table, None) == (f"id,a\n1,{WORD}", False)


@pytest.mark.parametrize("mark", [b"", codecs.BOM_UTF8])
def test_a_western_byte_does_not_garble_the_utf8_around_it(mark):
    data = mark + WORD.encode() + " é €".encode("cp1252")
    assert decode(data) == (f"{WORD} é €", 1)
    assert decode_table(data, None) == (f"{WORD} é €", True)


def test_another_code_page_must_be_named():
    data = "id,Температура\n1,2".encode("cp1251")
    with pytest.raises(InputError, match="give --encoding"):
        decode_table(data, None)
    with pytest.raises(InputError, match="save it as CSV"):
        parse_facts(data, "list", None)
    assert decode_table(data, "cp1251") == ("id,Температура\n1,2", False)


@pytest.mark.parametrize("data", [f"a: {WORD}".encode("cp1252"), "a: bc".encode("utf-16")[:-1]])
def test_a_config_is_never_guessed_at(data, tmp_path):
    (tmp_path / "config").write_bytes(data)
    with pytest.raises(InputError, match="not Unicode text"):
        load_yaml(tmp_path / "config")
