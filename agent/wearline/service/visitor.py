"""A short visit to the broker, for commands that must leave the agent's session alone."""

import contextlib
import queue
import secrets
from collections.abc import Iterator
from typing import Any

from paho.mqtt import client as mqtt

from wearline.service.config.broker import Broker
from wearline.service.link import make_client


@contextlib.contextmanager
def visit(broker: Broker, in_flight: int = 20) -> Iterator[mqtt.Client]:
    """A connected client with a clean session and a thread of its own."""
    client = make_client(
        broker, f"wearline-visit-{secrets.token_hex(4)}", five=broker.version == "5"
    )
    answers: queue.SimpleQueue[Any] = queue.SimpleQueue()
    client.on_connect = lambda _client, _data, _flags, reason, _more: answers.put(reason)
    client.max_inflight_messages = in_flight
    try:
        client.connect(broker.host, broker.port, broker.keepalive)
    except (OSError, mqtt.WebsocketConnectionError) as error:
        raise ConnectionError(f"cannot connect to {broker}: {error}") from error
    client.loop_start()
    try:
        try:
            reason = answers.get(timeout=10)
        except queue.Empty:
            raise ConnectionError(f"{broker} does not answer as an MQTT broker") from None
        if reason.is_failure:
            raise ConnectionError(f"{broker} refused the connection: {reason}")
        yield client
    finally:
        client.disconnect()
        client.loop_stop()
