"""Reading and writing Sparkplug B payloads. Their messages are described in `payload.txtpb`."""

import struct
import zlib
from functools import cache
from importlib import resources
from typing import Any

import numpy as np

from wearline.domain.readings import Result
from wearline.errors import InputError
from wearline.ingest import counting
from wearline.ingest.documents import SMALL_BINARY, Refusal, check_values
from wearline.ingest.formats.sample import MOST_ELEMENTS

NAMESPACE = "spBv1.0"
INT64, DOUBLE, BOOLEAN, STRING = 4, 10, 11, 12
TEMPLATE, FIRST_ARRAY, _BOOLEAN_ARRAY = 19, 22, 32
REBIRTH = "Node Control/Rebirth"

_INTEGER_BITS = {1: 8, 2: 16, 3: 32, 4: 64, 5: 8, 6: 16, 7: 32, 8: 64}  # by type; 1 to 4 are signed
_ARRAY_CODES = dict(enumerate("bhiqBHIQfd", FIRST_ARRAY))  # by type, for `struct`; little-endian
_GOOD_QUALITY = 192
_COMPRESSED = b"SPBV1.0_COMPRESSED"  # the uuid of a payload whose body is the real one
_FIELD_NUMBERS = 32  # more than any that Sparkplug uses
_GZIP_OR_ZLIB = 32 + zlib.MAX_WBITS


class NotRead(Exception):
    """A value of a type that is not read. The message names the type."""


@cache
def payload_class() -> Any:
    try:
        from google.protobuf import descriptor_pb2, descriptor_pool, message_factory, text_format
    except ImportError:
        raise InputError("Sparkplug needs an extra: pip install 'wearline[sparkplug]'") from None
    text = resources.files(__package__).joinpath("payload.txtpb").read_text()
    file = text_format.Parse(text, descriptor_pb2.FileDescriptorProto())
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("sparkplug.Payload"))


@cache
def _inner_types() -> np.ndarray:
    """The fields that are messages, as `counting.in_protobuf` takes them."""
    types = [payload_class().DESCRIPTOR]
    inner = np.full((len(types[0].file.message_types_by_name), _FIELD_NUMBERS), -1, np.int64)
    for row, outer in enumerate(types):  # The list grows as further types are met.
        for field in (one for one in outer.fields if one.message_type):
            types += [field.message_type] * (field.message_type not in types)
            inner[row, field.number] = types.index(field.message_type)
    return inner


def decode(data: bytes, most_bytes: int, bursts: bool) -> Any:
    """The payload, unpacked to at most `most_bytes` if it is compressed."""
    outer = _parse(data, bursts)
    if outer.uuid != _COMPRESSED:
        return outer
    unpacker = zlib.decompressobj(_GZIP_OR_ZLIB)
    try:
        body = unpacker.decompress(outer.body, most_bytes + 1)
    except zlib.error as error:
        raise Refusal(f"a compressed Sparkplug payload is not GZIP or DEFLATE ({error})") from None
    if len(body) > most_bytes:
        raise Refusal(f"larger than {most_bytes} bytes once unpacked", Result.OVER_LIMIT)
    if not unpacker.eof:
        raise Refusal("a compressed Sparkplug payload is cut short")
    kept = {name: getattr(outer, name) for name in ("seq", "timestamp") if outer.HasField(name)}
    del outer  # so that a message never takes the memory of two
    inner = _parse(body, bursts)
    if inner.uuid == _COMPRESSED:
        raise Refusal("a Sparkplug payload is compressed twice")
    for name, value in kept.items():
        if not inner.HasField(name):
            setattr(inner, name, value)
    return inner


def _parse(data: bytes, bursts: bool) -> Any:
    if len(data) > SMALL_BINARY:
        count = counting.in_protobuf(np.frombuffer(data, np.uint8), _inner_types())
        check_values(count, len(data), bursts)
    payload = payload_class()
    try:
        return payload.FromString(data)
    except Exception as error:  # the runtime's own error classes vary with its backend
        raise Refusal(f"not a Sparkplug payload ({error})") from None


def is_usable(metric: Any) -> bool:
    qualities = zip(metric.properties.keys, metric.properties.values, strict=False)
    return not metric.is_null and not any(
        key == b"Quality" and (one.int_value or one.long_value) != _GOOD_QUALITY
        for key, one in qualities
    )


def metric_value(metric: Any, datatype: int) -> Any:
    """The value: None for a null or a bad quality, and a list for an array. It may raise NotRead."""
    if not is_usable(metric):
        return None
    for name, widths in (("int_value", (8, 16, 32)), ("long_value", (64,))):
        if metric.HasField(name):
            bits = _INTEGER_BITS.get(datatype, 64)
            value = getattr(metric, name) & (1 << bits) - 1
            if not datatype and value.bit_length() in widths:
                raise NotRead("an integer that may be negative, and no birth has given its type")
            return value - (1 << bits) if 1 <= datatype <= 4 and value >> bits - 1 else value
    if metric.HasField("bytes_value"):
        return _array(metric.bytes_value, datatype)
    if metric.HasField("dataset_value") or metric.HasField("extension_value"):
        raise NotRead("a data set or an extension")
    if metric.HasField("string_value"):
        return metric.string_value.decode(errors="replace")[:512]
    names = ("double_value", "float_value", "boolean_value")
    return next((getattr(metric, name) for name in names if metric.HasField(name)), None)


def burst_value(metric: Any, datatype: int) -> Any:
    """The value of a metric that holds a waveform: an array of any length, bytes, or text."""
    if metric.HasField("string_value"):
        return metric.string_value.decode(errors="replace")
    if not metric.HasField("bytes_value"):
        return metric_value(metric, datatype)
    data, code = metric.bytes_value, _ARRAY_CODES.get(datatype)
    if not datatype:
        raise NotRead("an array, and no birth has given its type")
    if code and len(data) % struct.calcsize(f"<{code}"):
        raise NotRead("cut short")
    return np.frombuffer(data, f"<{code}") if code else data


def _array(data: bytes, datatype: int) -> list[Any]:
    if datatype == _BOOLEAN_ARRAY:  # a count, then bits with the highest first
        count, bits = int.from_bytes(data[:4], "little"), data[4:]
        whole = len(data) >= 4 and count <= 8 * len(bits)
    elif code := _ARRAY_CODES.get(datatype):
        count, rest = divmod(len(data), struct.calcsize(f"<{code}"))
        whole = not rest
    else:
        raise NotRead("bytes, a file, or an array of no known type of number")
    if not whole or count > MOST_ELEMENTS:
        raise NotRead(f"an array of more than {MOST_ELEMENTS} values" if whole else "cut short")
    if datatype == _BOOLEAN_ARRAY:
        return [bool(bits[at // 8] & 0x80 >> at % 8) for at in range(count)]
    return list(struct.unpack(f"<{count}{code}", data))


def encode(metrics: dict[str, tuple[int, Any]], milliseconds: int, seq: int | None) -> bytes:
    """`metrics` maps each name to its type and value."""
    payload = payload_class()(timestamp=milliseconds, seq=seq)
    value_fields = {INT64: "long_value", DOUBLE: "double_value", BOOLEAN: "boolean_value"}
    for name, (datatype, value) in metrics.items():
        metric = payload.metrics.add(name=name.encode(), timestamp=milliseconds, datatype=datatype)
        if value is None:
            metric.is_null = True
        elif datatype == STRING:
            metric.string_value = value.encode()
        else:
            setattr(metric, value_fields[datatype], value)
    return payload.SerializeToString()
