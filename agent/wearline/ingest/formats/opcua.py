"""OPC UA PubSub JSON: `{MessageType: "ua-data", Messages: [{Timestamp, Payload}]}`.

A publisher may leave out the outer header, the inner one, or both.
"""

from collections.abc import Iterator
from typing import Any

from wearline.ingest.formats.sample import MOST_NAME, Sample, objects
from wearline.ingest.formats.values import elements, unwrap
from wearline.ingest.quality import is_good

_NAMES = ("PublisherId", "DataSetWriterId", "DataSetWriterName")


def fits(first: dict[Any, Any]) -> bool:
    return str(first.get("MessageType")).startswith("ua-") or isinstance(first.get("Payload"), dict)


def decode(document: Any) -> Iterator[Sample]:
    for network in objects(document):
        for message in objects(network.get("Messages", network)):
            header = {key: one[key] for one in (network, message) for key in _NAMES if key in one}
            publisher = header.get("PublisherId")
            writer = message.get("DataSetWriterName", message.get("DataSetWriterId"))
            source = str(publisher)[:MOST_NAME] if writer and publisher is not None else None
            payload = message.get("Payload", message)
            for tag, value, time in _fields(payload if isinstance(payload, dict) else {}, message):
                fields = header | elements(str(tag)[:MOST_NAME], value)
                yield Sample(fields, time, writer or publisher, source=source)


def _fields(payload: dict[Any, Any], message: dict[Any, Any]) -> Iterator[tuple[Any, Any, Any]]:
    """Yield each tag, value and time. If only the header is bad, fields with no status are dropped."""
    header_time = message.get("Timestamp")
    read = {tag: _field(value) for tag, value in payload.items()}
    has_bad_field = not all(good for _, _, good in read.values())
    trusted = has_bad_field or is_good(message.get("Status"), opc_ua=True)
    for tag, (value, time, _) in read.items():
        own = payload[tag] if isinstance(payload[tag], dict) else {}
        usable = trusted or "Status" in own or "StatusCode" in own
        # The server's time says when it last looked, which is no better than the header's.
        is_own = time is not None and ("SourceTimestamp" in own or header_time is None)
        yield tag, value if usable else None, time if is_own else header_time


def _field(value: Any) -> tuple[Any, Any, bool]:
    if isinstance(value, dict) and ("Code" in value or "Symbol" in value):  # A status came instead.
        return None, None, is_good(value, opc_ua=True)
    return unwrap(value)
