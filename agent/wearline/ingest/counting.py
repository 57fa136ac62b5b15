"""Counting what a message holds before any of it is built.

One byte of msgpack, or two of protobuf, can become an object of a hundred bytes. So a limit on a
message's size does not bound its memory, and the parsers have no limit on the total that they build.
The unit is a *value*, which takes about 40 bytes: a number is one, a name or a text is two, and an
array or an object is four.
"""

from typing import Any

import numpy as np

from wearline.numerics.jit import kernel

_TEXT, NESTED = 2, 4

# For each of msgpack's first bytes: the values that it counts for, the bytes of a length that
# follow it, and the bytes to skip and the members that it has. A length is a number of members if
# `_PER_LENGTH` is not 0, and else of further bytes.
_COUNTS, _WIDTH, _SKIP, _MEMBERS, _PER_LENGTH = range(5)
_MSGPACK = np.zeros((256, 5), np.int64)
_MSGPACK[:, _COUNTS] = 1
_MSGPACK[np.r_[0xA0:0xC0, 0xC4:0xC7, 0xD9:0xDC], _COUNTS] = _TEXT
_MSGPACK[np.r_[0x80:0xA0, 0xC7:0xCA, 0xD4:0xD9, 0xDC:0xE0], _COUNTS] = NESTED
_MSGPACK[np.r_[0xC4:0xCA, 0xD9:0xE0], _WIDTH] = 1, 2, 4, 1, 2, 4, 1, 2, 4, 2, 4, 2, 4
_MSGPACK[0xA0:0xC0, _SKIP] = range(32)
_MSGPACK[0xC7:0xD9, _SKIP] = 1, 1, 1, 4, 8, 1, 2, 4, 8, 1, 2, 4, 8, 2, 3, 5, 9, 17
_MSGPACK[0x80:0xA0, _MEMBERS] = *range(0, 32, 2), *range(16)
_MSGPACK[0xDC:0xE0, _PER_LENGTH] = 1, 1, 2, 2

_VARINT, _EIGHT_BYTES, _SIZED, _FOUR_BYTES = 0, 1, 2, 5  # protobuf's wire types
_DEEPEST = 128  # protobuf itself refuses messages that are nested over 100 deep.
_NOUGHT: Any = np.int64(0)  # A Python integer would get a compile of its own.


def in_json(payload: bytes) -> int:
    """Marks inside a text are counted too, which is quicker than telling them apart."""
    nested = payload.count(b"[") + payload.count(b"{")
    return NESTED * nested + payload.count(b",") + payload.count(b":") + payload.count(b'"') // 2


@kernel(allocates=False)
def in_msgpack(data: np.ndarray) -> int:
    """Members count as soon as they are announced, because the parser then makes room for them."""
    values, awaited, at = 1, 1, 0
    while awaited and at < len(data):
        kind, length = _MSGPACK[data[at]], _NOUGHT
        for byte in data[at + 1 : at + 1 + kind[_WIDTH]]:
            length = 256 * length + np.int64(byte)
        members = kind[_MEMBERS] + kind[_PER_LENGTH] * length
        values, awaited = values + kind[_COUNTS] - 1 + members, awaited - 1 + members
        at += 1 + kind[_WIDTH] + kind[_SKIP] + (0 if kind[_PER_LENGTH] else length)
    return values


@kernel()
def in_protobuf(data: np.ndarray, inner: np.ndarray) -> int:
    """`inner` [types, field numbers] is the type of each field that is a message, and else -1.

    The outermost message is of type 0.
    """
    types, ends = np.zeros(_DEEPEST, np.int64), np.full(_DEEPEST, len(data), np.int64)
    values = depth = at = _NOUGHT
    while at < len(data):
        while at >= ends[depth]:
            depth -= 1
        tag, at = _varint(data, at)
        number, wire, size = (tag & 0xFFFFFFFF) >> 3, tag & 7, 0
        if wire in (_VARINT, _SIZED):
            size, at = _varint(data, at)
        size = size if wire == _SIZED else 8 * (wire == _EIGHT_BYTES) + 4 * (wire == _FOUR_BYTES)
        end = min(at + size, ends[depth])
        own = inner[types[depth], number] if wire == _SIZED and number < inner.shape[1] else -1
        if own < 0 or depth + 1 == _DEEPEST:
            values, at = values + 1, end
        else:
            values, depth, at = values + NESTED, depth + 1, min(at, end)
            types[depth], ends[depth] = own, end
    return values


@kernel(allocates=False, inner=True)
def _varint(data: np.ndarray, at: int) -> tuple[int, int]:
    """The low 35 bits, which hold any tag or length, and the place after the number."""
    number = shift = _NOUGHT
    while at < len(data):
        byte, at = np.int64(data[at]), at + 1
        if shift < 35:
            number, shift = number | (byte & 0x7F) << shift, shift + 7
        if byte < 0x80:
            break
    return number, at
