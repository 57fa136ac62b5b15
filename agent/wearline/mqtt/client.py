"""paho clients, set up for a broker."""

import contextlib
import queue
import secrets
import ssl
from collections.abc import Iterator
from typing import Any, cast

from paho.mqtt import client as mqtt
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.reasoncodes import ReasonCode

from wearline.config.broker import Broker
from wearline.mqtt.bulk_socket import BulkSocket

_STRICT_ERRORS = range(80, 95)  # OpenSSL's codes for what only VERIFY_X509_STRICT rejects


def explain(error: BaseException) -> str:
    """Why a connection failed, with the remedy if it is not plain."""
    if isinstance(error, ssl.SSLCertVerificationError) and error.verify_code in _STRICT_ERRORS:
        return (
            f"{error.verify_message}. Python 3.13 and later hold certificates strictly to RFC 5280: "
            "make the certificate again with that extension, or set mqtt.tls.strict to false"
        )
    return str(error)


def make_client(
    broker: Broker, client_id: str, five: bool, persistent: bool = False
) -> mqtt.Client:
    """A persistent client leaves reconnecting and acknowledging to `Session`."""
    websockets = broker.scheme.startswith("ws")
    client = mqtt.Client(
        CallbackAPIVersion.VERSION2,
        client_id,
        clean_session=None if five else not persistent,
        protocol=mqtt.MQTTv5 if five else mqtt.MQTTv311,
        transport="websockets" if websockets else "tcp",
        reconnect_on_failure=not persistent,
        manual_ack=persistent,
    )
    client.ws_set_options(broker.path)
    context = broker.tls_context()
    # The bulk socket cannot parse WebSocket frames, so paho reads those itself.
    in_bulk = persistent and not websockets and _install(client, BulkSocket(context, five))
    if context and not in_bulk:
        client.tls_set_context(context)
    if broker.username:
        client.username_pw_set(broker.username, broker.password)
    return client


def disconnect_with_will(client: mqtt.Client) -> None:
    """Only MQTT 5 can ask the broker to send the will all the same."""
    client.disconnect(ReasonCode(PacketTypes.DISCONNECT, "Disconnect with will message"))


def _install(client: mqtt.Client, bulk: BulkSocket) -> bool:
    if not BulkSocket.suits_paho:
        return False
    try:
        client.tls_set_context(cast(Any, bulk))
    except (TypeError, ValueError, AttributeError, AssertionError) as error:
        BulkSocket.give_up(f"it takes only a real TLS context ({error})")
        return False
    return True


@contextlib.contextmanager
def temporary_client(broker: Broker, in_flight: int = 20) -> Iterator[mqtt.Client]:
    """A connected client with its own id and thread, which leaves the agent's session alone."""
    client = make_client(broker, f"wearline-temp-{secrets.token_hex(4)}", broker.version == "5")
    answers: queue.SimpleQueue[Any] = queue.SimpleQueue()
    client.on_connect = lambda _client, _data, _flags, reason, _more: answers.put(reason)
    client.max_inflight_messages = in_flight
    try:
        client.connect(broker.host, broker.port, broker.keepalive)
    except (OSError, mqtt.WebsocketConnectionError) as error:
        raise ConnectionError(f"cannot connect to {broker}: {explain(error)}") from error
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
