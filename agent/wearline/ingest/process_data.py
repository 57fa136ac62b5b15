"""IO-Link process data: the values that are packed in its bits, and text that looks like it."""

import math
import re
import struct
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from wearline.ingest.formats.sample import MOST_NAME
from wearline.ingest.names import Troubles
from wearline.ingest.quality import is_good
from wearline.ingest.times import to_number

MOST_BYTES = 128  # IO-Link has at most 32, and some masters add their own.
MOST_BITS = 64  # of one value
_MOST_TEXT = 6 * MOST_BYTES  # characters, as in `0x03, 0x52`
_MOST_NAMES = 4096
_DIGITS = re.compile(r"(?:0[xX]|16#)?([0-9a-fA-F]+)")
_BETWEEN = re.compile(r"[\s:,-]+")
_BYTES = re.compile(
    r"0[xX][0-9a-fA-F]+|(?:[0-9a-fA-F]{2})+|[0-9a-fA-F]{2}(?: [0-9a-fA-F]{2})+", re.ASCII
)
_NAMED = re.compile(
    r"(?<![a-z])(pd_?in?|process_?data([./_]?in)?|process_?inputs?|hex)"
    r"([./_]?(data|value|raw|iolink|getdata))*$",
    re.IGNORECASE,
)
# What IO-Link's smart sensor profile sends for "no measurement", by the integer's length.
_NO_DATA = {16: 2**15 - 4, 32: 2**31 - 4}
# It sends 8 under the top, with either sign, for "out of range". Makers have further codes beyond
# that, and in 32 bits also just below it, as Labom's 2147483638 and 2147483639 are.
_FIRST_CODE = {16: 2**15 - 8, 32: 2**31 - 16}
_FIRST_FLOAT_CODE = 9e36  # Codes in floats start at 1e37.
OUT_OF_RANGE = "out_of_range"


class OutOfRange(ValueError):
    """The sensor has sent a code in place of a value that it cannot measure."""


@dataclass(frozen=True)
class Bits:
    """Where one value lies. Bit 0 is the lowest of the last byte, as in an IODD."""

    field: str
    offset: int
    length: int
    signed: bool = False
    is_float: bool = False
    tells_range: bool = False  # It gives 1 for a code for out of range, and 0 for a value.

    @property
    def has_codes(self) -> bool:
        return self.is_float or (self.signed and self.length in _FIRST_CODE)

    def is_in(self, live: str) -> bool:
        """Whether `field` is this live name, or its last levels."""
        live, own = live.casefold(), self.field.casefold()
        return live == own or live.endswith((f".{own}", f"/{own}"))

    def read(self, data: Any) -> float:
        """Raises ValueError, with the cause, if the data does not hold these bits."""
        whole, count = _as_integer(data)
        if self.offset + self.length > count:
            raise ValueError(f"has {count} bits, and {self.offset + self.length} are needed")
        value = whole >> self.offset & (1 << self.length) - 1
        if self.is_float:
            number, first_code = struct.unpack(">f", value.to_bytes(4))[0], _FIRST_FLOAT_CODE
        elif self.signed:
            number = value - (value >> self.length - 1 << self.length)
            first_code = _FIRST_CODE.get(self.length, math.inf)
        else:
            return float(value)
        if not self.is_float and number == _NO_DATA.get(self.length):
            return math.nan
        if self.tells_range:
            return math.nan if math.isnan(number) else float(abs(number) >= first_code)
        if abs(number) >= first_code:
            raise OutOfRange(f"has the code {number:.10g}, for a value out of the sensor's range")
        return float(number)


def _as_integer(data: Any) -> tuple[int, int]:
    """The data as one number, and how many bits it has."""
    if isinstance(data, str | bytes | list) and len(data) > _MOST_TEXT:
        raise ValueError(f"is longer than {MOST_BYTES} bytes")
    if isinstance(data, str):
        groups = [_DIGITS.fullmatch(one) for one in _BETWEEN.split(data.strip())]
        digits = [one[1] for one in groups if one]
        # Groups of odd length are a list of decimals, or a negative number.
        if len(digits) == len(groups) and not (digits[1:] and any(len(one) % 2 for one in digits)):
            text = "".join(digits)
            data = bytes.fromhex("0" * (len(text) % 2) + text)
    elif isinstance(data, list) and all(type(one) is int and 0 <= one < 256 for one in data):
        data = bytes(data)
    # A float above 2**53 has lost its last bits.
    elif type(data) is int or (isinstance(data, float) and data.is_integer() and abs(data) < 2**53):
        return int(data), MOST_BITS
    if not isinstance(data, bytes):
        raise ValueError("is not hex, a list of bytes or a whole number")
    if len(data) > MOST_BYTES:
        raise ValueError(f"is longer than {MOST_BYTES} bytes")
    return int.from_bytes(data), 8 * len(data)


def is_named_so(live: str) -> bool:
    """Whether a field's name says that it is raw process data."""
    return bool(_NAMED.search(live[-80:]))


def looks_like_hex(live: str, value: Any) -> bool:
    """Whether a value is whole bytes in hex, and is not how a number or a word is usually written."""
    if not isinstance(value, str) or len(value) > _MOST_TEXT:
        return False
    if not _BYTES.fullmatch(text := value.strip()):
        return False
    if text.isdigit():
        return (len(text) >= 4 and text[0] == "0") or is_named_so(live)
    return not text.isalpha() or is_named_so(live)


def may_be_decimal(live: str, text: str) -> bool:
    """Whether text that looks like hex may as well be a decimal that is padded with zeros."""
    return text.strip().isdigit() and not is_named_so(live)


def advice(live: str, column: str = "NAME") -> str:
    return (
        f"give its bits as in the sensor's IODD, such as `unpack: {{{column}: "
        f"{{field: {live!r}, bit_offset: 0, bit_length: 16, signed: true}}}}`"
    )


class ProcessData:
    """Unpacks one fleet's process data, and reports the hex that nothing unpacks."""

    def __init__(self, unpack: Mapping[str, Bits], most: int) -> None:
        self._unpack, self._most = unpack, most
        self.troubles, self.overloads = Troubles(), Troubles()
        self._cached_columns = lru_cache(_MOST_NAMES)(self._find_columns)
        self._sources: dict[tuple[str, str], list[str]] = {}  # live names, by asset and column

    def columns_in(self, live: str) -> tuple[str, ...]:
        return self._cached_columns(live) if self._unpack and len(live) <= MOST_NAME else ()

    def _find_columns(self, live: str) -> tuple[str, ...]:
        return tuple(column for column, bits in self._unpack.items() if bits.is_in(live))

    def number(self, live: str, text: str, column: str) -> float:
        """The number in a text that is not unpacked."""
        if "." in text or not looks_like_hex(live, text):
            return to_number(text)
        is_read = may_be_decimal(live, text)
        taken = "but is read as a decimal. If it is hex," if is_read else "so it is a gap;"
        self.troubles.add("hex", f"{live!r} looks like hex, {taken} {advice(live, column)}")
        return to_number(text) if is_read else math.nan

    def unpacked(self, fields: dict[str, Any], asset: str) -> dict[str, Any]:
        """The fields, with the values of the process data in its place."""
        sources: dict[str, list[str]] = {}
        for live in fields:
            for column in self.columns_in(live):
                sources.setdefault(column, []).append(live)
        found = {live: value for live, value in fields.items() if not self.columns_in(live)}
        for column, names in sources.items():
            source = self._source(asset, column, names)
            found[column] = self._value(asset, column, source, fields) if source else None
        return found

    def _source(self, asset: str, column: str, names: list[str]) -> str | None:
        """The one live name that the column's `field` stands for. Two ports must not be mixed."""
        if (field := self._unpack[column].field) in names:
            return field
        if len(self._sources) > self._most * len(self._unpack):
            self._sources.clear()
        known = list(dict.fromkeys([*self._sources.get((asset, column), ()), *names]))[:2]
        self._sources[asset, column] = known
        if len(known) == 1:
            return known[0]
        both = " and ".join(map(repr, known))
        if not self._unpack[column].tells_range:
            self.troubles.add("hex", f"{both} could each hold {column!r}; give more of the `field`")
        return None

    def _value(self, asset: str, column: str, live: str, fields: dict[str, Any]) -> float | None:
        if fields[live] is None or _is_marked_bad(live, fields):
            return None
        try:
            return self._unpack[column].read(fields[live])
        except OutOfRange as why:
            self.overloads.add(OUT_OF_RANGE, f"{column!r} of {asset!r} {why}, so it is a gap")
        except ValueError as why:
            if not self._unpack[column].tells_range:
                self.troubles.add("hex", f"{live!r} {why}, so {column!r} is a gap")
        return None


def _is_marked_bad(live: str, fields: dict[str, Any]) -> bool:
    """Masters put `valid` beside the data, or a status `code` like that of HTTP."""
    start = live[: live.rfind(".") + 1]
    marks = (fields.get(start + key, True) for key in ("valid", "isValid"))
    return not all(map(is_good, marks)) or 400 <= to_number(fields.get(f"{start}code")) < 600
