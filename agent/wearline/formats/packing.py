"""msgpack with numpy arrays, and the checksum that every stored row carries."""

import threading
import zlib
from functools import lru_cache
from typing import Any

import msgpack
import numpy as np
from numpy.lib.format import descr_to_dtype

_ARRAY, _STRUCTURED_ARRAY = 1, 2  # msgpack extension types
_NUMBERS = {"<f8", "<f4", "<f2", "<i8", "<i4", "<i2", "|i1", "<u8", "<u4", "<u2", "|u1", "|b1"}
_SMALL_BYTES = 2**16  # A packer never gives back its buffer, so one that is kept takes no more.


class Damaged(Exception):
    """Stored bytes are not those that were written. Only a checksum or SQLite can tell that."""


class _Packers(threading.local):
    """Each thread keeps a packer, because making one costs more than packing a small array."""

    def __init__(self) -> None:
        self.plain = msgpack.Packer()


_packers = _Packers()


def pack(content: Any) -> bytes:
    return msgpack.packb(content, default=_pack_numpy)


def unpack(data: bytes) -> Any:
    return msgpack.unpackb(data, ext_hook=_unpack_array)


def pack_checked(content: Any) -> bytes:
    """Pack with a CRC-32 in front, because SQLite does not check the content of its rows."""
    data = pack(content)
    return zlib.crc32(data).to_bytes(4) + data


def is_whole(data: Any) -> bool:
    return isinstance(data, bytes) and zlib.crc32(data[4:]).to_bytes(4) == data[:4]


def unpack_checked(data: Any) -> Any:
    if not is_whole(data):
        raise Damaged("a record has the wrong checksum")
    return unpack(data[4:])


def _pack_numpy(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        code, description = _describe(value.dtype)
        packer = _packers.plain if value.nbytes <= _SMALL_BYTES else msgpack.Packer()
        content = packer.pack([description, value.shape, value.tobytes()])
        return msgpack.ExtType._make((code, content))
    if isinstance(value, np.number | np.bool_ | np.str_):
        return value.item()
    raise TypeError(f"cannot store a {type(value).__name__}")


def _unpack_array(code: int, data: bytes) -> np.ndarray:
    dtype, shape, content = msgpack.unpackb(data)
    if code == _STRUCTURED_ARRAY:
        dtype = _described(dtype)
    elif code != _ARRAY or dtype not in _NUMBERS:
        raise ValueError("unknown kind of array")
    return np.frombuffer(content, dtype).reshape(shape).copy()


# These two are cached, because every asset of a fleet has the same few array types.
@lru_cache(256)
def _describe(dtype: np.dtype) -> tuple[int, bytes | str]:
    """The extension code and description of a type. Fields are described as in a .npy file."""
    if dtype.names:
        return _STRUCTURED_ARRAY, msgpack.packb(dtype.descr)
    if dtype.str not in _NUMBERS:
        raise TypeError(f"cannot store an array of {dtype}")
    return _ARRAY, dtype.str


@lru_cache(256)
def _described(description: bytes) -> np.dtype:
    fields = msgpack.unpackb(description, use_list=False)
    for name, kind, *_ in fields:
        if not (kind in _NUMBERS if name else str(kind).startswith("|V")):
            raise ValueError("unknown kind of field")
    return descr_to_dtype(list(fields))
