"""A fleet's `unpack`."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from wearline.config.reader import Section
from wearline.domain.schema import range_column
from wearline.errors import suggestion
from wearline.ingest.process_data import MOST_BITS, MOST_BYTES, Bits

_KEYS = ("field", "bit_offset", "bit_length", "signed", "float")


def read_unpack(
    fleet: Section, columns: Collection[str], unused: Collection[str], rename: Mapping[str, str]
) -> dict[str, Bits]:
    """Each column's bits. `unused` columns may be named, so that retraining breaks no config."""
    listed, found = fleet.section("unpack", None), dict[str, Bits]()
    for name in listed.content:
        if name not in columns and name not in unused:
            listed.fail(name, f"the fleet uses no column {name!r}; {suggestion(name, columns)}")
        for key in {"gradient", "scale", "offset"} & listed.section(name, None).content.keys():
            own = "offset" if key == "offset" else "scale"
            listed.fail(f"{name}.{key}", f"give this beside `unpack`, as `{own}: {{{name}: …}}`")
        bits = _bits(listed.section(name, _KEYS), name, rename)
        found |= {name: bits} if name in columns else {}
        if name in columns and bits.has_codes:
            found[range_column(name)] = replace(bits, tells_range=True)
    return found


def _bits(own: Section, name: str, rename: Mapping[str, str]) -> Bits:
    field, is_float = own.text("field") or name, own.flag("float")
    field = next((live for live, column in rename.items() if column == field), field)
    if not is_float:
        own.required("bit_length")
    length = own.integer("bit_length", 32, 1, MOST_BITS)
    if is_float and length != 32:
        own.fail("bit_length", "a float has 32 bits")
    offset = own.integer("bit_offset", 0, 0, 8 * MOST_BYTES - length)
    return Bits(field, offset, length, own.flag("signed"), is_float)
