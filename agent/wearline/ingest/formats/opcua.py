"""OPC UA PubSub JSON: `{MessageType: "ua-data", Messages: [{Timestamp, Payload}]}`."""

from typing import Any

from wearline.ingest.formats.sample import Sample, is_good, objects, unwrap

_NAMES = ("PublisherId", "DataSetWriterId", "DataSetWriterName")


def fits(first: dict[Any, Any]) -> bool:
    return str(first.get("MessageType")).startswith("ua-") or isinstance(first.get("Payload"), dict)


def decode(document: Any) -> list[Sample]:
    samples = []
    for network in objects(document):
        for message in objects(network.get("Messages", network)):
            writer = message.get("DataSetWriterName", message.get("DataSetWriterId"))
            header = {key: one[key] for one in (network, message) for key in _NAMES if key in one}
            good, payload = is_good(message.get("Status"), opc_ua=True), message.get("Payload")
            for tag, value in payload.items() if isinstance(payload, dict) else ():
                time = message.get("Timestamp")
                if isinstance(value, dict) and "Body" not in value:
                    time = value.get("SourceTimestamp", time)
                    value = unwrap({"Value": None} | value, "Value")
                if isinstance(value, dict):  # a variant in the reversible encoding
                    value = value.get("Body")
                fields = header | {str(tag): value if good else None}
                samples.append(Sample(fields, time, writer or network.get("PublisherId")))
    return samples
