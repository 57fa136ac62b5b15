"""The connection to the broker: a persistent session that is kept up, driven from our own loop."""

import contextlib
import math
import random
import select
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import orjson
from paho.mqtt import client as mqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from wearline.config.broker import Broker
from wearline.config.delivery import Delivery
from wearline.mqtt.bulk_socket import BulkSocket
from wearline.mqtt.client import explain, make_client
from wearline.mqtt.handshake import Handshake, Request, Terms
from wearline.mqtt.packets import Message, acknowledgements
from wearline.mqtt.pulse import Pulse
from wearline.telemetry.logs import Throttle, log
from wearline.version import __version__

# This is twice the largest `max_payload`, so that an oversized message arrives and can be counted.
_MOST_PACKET = 32 * 2**20
_FILTERS_AT_ONCE = 8  # AWS IoT hangs up on more
_RESUBSCRIBE_SECONDS = 30.0  # a refused subscription lasts until someone mends the ACL
_LONGEST_BACK_OFF = 5.0  # seconds; short, because readings pile up once the broker is back
_ANSWER_SECONDS = 10.0  # for the broker's answer to CONNECT
_STEADY_SECONDS = 10.0  # a connection that lasts this long was a good one
_EVICTIONS = 4  # short connections in a row that suggest another client with this id
# If the agent fell back to MQTT 3.1.1 after hang-ups alone, it tries MQTT 5 again after this long.
# The wait doubles each time, because a try breaks a working connection.
_ASK_AGAIN_SECONDS = 600.0
_TAKEN_OVER = 0x8E
_REFUSED_LOGIN = (0x86, 0x87)  # a bad user name or password; not authorized
_SILENT = "the broker has stopped answering"


def presence(state: str) -> bytes:
    return orjson.dumps({"state": state, "version": __version__})


class Session:
    """Each connection has a client of its own, so no packet id or queued message outlives it."""

    def __init__(
        self,
        broker: Broker,
        delivery: Delivery,
        client_id: str,
        status_topic: str,
        wake: Callable[[], None],
    ) -> None:
        self.broker, self.delivery, self.client_id, self._wake = broker, delivery, client_id, wake
        self._handshake = Handshake(broker, delivery, status_topic)
        self.status_topic, self.terms = self._handshake.request.status_topic, Terms()
        self.client: mqtt.Client | None = None
        self.connected = self.subscribed = False
        self.subscribing: dict[int, list[str]] = {}  # unanswered, by packet id
        self.filters: list[str] = []
        self.dropped_filters: list[str] = []
        self.on_published: Callable[[int, Any], None] = lambda mid, reason: None
        self.on_connected: Callable[[bool], None] = lambda resumed: None
        self.on_unsubscribed: Callable[[], None] = lambda: None
        # `on_lost` gets the broker's reason, if any, and returns whether our message caused the
        # loss.
        self.on_lost: Callable[[Any], bool] = lambda reason: False
        self._unsubscribing: set[int] = set()
        self._all_granted = self._on_trial = False
        self._ask_again_at, self._ask_again_in = math.inf, _ASK_AGAIN_SECONDS
        self._attempt: Future[mqtt.Client] | None = None
        self._next_attempt = self._since = self._next_subscribe = 0.0
        self._failures = self._short_connections = 0
        self._reason: Any = None  # why the broker refused or ended the connection
        self._shortfalls: list[str] = []
        self._received: list[Message] = []
        self._throttle, self.pulse = Throttle(), Pulse()
        self._failure: str | None = None  # the last one, in words

    @property
    def trouble(self) -> str | None:
        """Why no readings can arrive, if that is so. Safe to call from any thread."""
        if self.connected and self.pulse.has_stopped(time.monotonic()):
            return _SILENT
        if self.subscribed:
            return None
        usual = "not subscribed" if self.connected else "not connected to the broker"
        return self._failure or usual

    def confirm(self) -> bool:
        """Whether the broker has just been heard from. If not, it is asked for a sign of life."""
        now = time.monotonic()
        if (client := self.client) and self.connected and self.pulse.should_ask(now):
            # paho pings only once in each keep-alive, and has no public way to do so sooner.
            self.guard(lambda: client._send_simple_command(mqtt.PINGREQ))
        return self.pulse.is_fresh(now)

    @property
    def socket(self) -> Any:
        return self.client.socket() if self.client else None

    @property
    def buffered(self) -> bool:
        """Whether TLS or the bulk socket holds bytes that `select` cannot see."""
        return bool(getattr(self.socket, "pending", int)())

    def readable(self, within: float) -> bool:
        connection = self.socket
        return connection is not None and (
            self.buffered or bool(select.select([connection], [], [], within)[0])
        )

    def maintain(self, may_connect: bool = True) -> None:
        now = time.monotonic()
        if self.client:
            self.guard(self.client.loop_misc)
            if self.client and not self.connected and now - self._since > _ANSWER_SECONDS:
                self.drop("no answer to CONNECT")
                self._failure = _SILENT
            elif self.connected and now >= self._ask_again_at:
                self._ask_again_in *= 2
                self.close()
                self._handshake.start_over()
            elif self.connected and not self.subscribed and now >= self._next_subscribe:
                self.subscribe()
        elif self._attempt and self._attempt.done():
            attempt, self._attempt = self._attempt, None
            if error := attempt.exception():
                self._throttle.warning(
                    "cannot connect to the broker",
                    type(error),
                    broker=str(self.broker),
                    cause=explain(error),
                )
                self._failure = f"the broker cannot be reached ({explain(error)})"
                self._handshake.start_over()
                self._back_off()
            else:
                self.client, self._since, self._reason = attempt.result(), now, None
        elif not self._attempt and may_connect and now >= self._next_attempt:
            self._attempt = Future()
            # Connect on a thread, because name lookups and handshakes can block for a long time.
            arguments = self._attempt, self._handshake.request
            threading.Thread(target=self._connect, args=arguments, daemon=True).start()

    def _connect(self, attempt: Future[mqtt.Client], request: Request) -> None:
        try:
            client = make_client(self.broker, self.client_id, request.five, persistent=True)
            client.will_set(request.status_topic, presence("offline"), request.qos, request.retain)
            client.max_inflight_messages = 0
            client.on_connect, client.on_disconnect = self._on_connect, self._on_disconnect
            client.on_subscribe, client.on_message = self._on_subscribe, self._on_message
            client.on_unsubscribe = self._on_unsubscribe
            client.on_publish = lambda _client, _data, mid, reason, _more: self.on_published(
                mid, reason
            )
            options: dict[str, Any] = {}
            if request.five:
                properties = Properties(PacketTypes.CONNECT)
                properties.SessionExpiryInterval = self.broker.session_expiry
                properties.ReceiveMaximum, properties.MaximumPacketSize = 65_535, _MOST_PACKET
                options = {"clean_start": False, "properties": properties}
            client.connect(self.broker.host, self.broker.port, self.broker.keepalive, **options)
            attempt.set_result(client)
        except Exception as error:  # handed to the loop, which logs it and tries again
            attempt.set_exception(error)
        self._wake()

    def guard(self, operation: Callable[[], Any]) -> None:
        """Run one of paho's loop calls, and drop the connection if it fails in any way."""
        try:
            failed = operation()
        except Exception as error:  # paho raises many kinds of error on a malformed packet
            self.drop(f"{type(error).__name__}: {error}")
            return
        if self._on_trial:  # closed here, because paho still uses the socket during a callback
            self.close()
        elif failed or self.socket is None:
            self.drop(str(self._reason or mqtt.error_string(failed)))

    def read(self) -> list[Message]:
        """The messages that have come, without waiting. Callbacks run for everything else."""
        self._received = []
        if isinstance(bulk := self.socket, BulkSocket):
            before = bulk.received
            self.guard(lambda: bulk.fill(self._received))
            if bulk.received > before:
                self.pulse.hear(time.monotonic())
            while self.client and bulk.pending():
                self.guard(self.client.loop_read)
        elif self.client:
            if self.readable(0.0):
                self.pulse.hear(time.monotonic())
            self.guard(self.client.loop_read)
        return self._received

    def acknowledge(self, mids: list[int]) -> None:
        if isinstance(bulk := self.socket, BulkSocket):
            bulk.send(acknowledgements(mids))
        elif self.client:
            for mid in mids:
                self.client.ack(mid, 1)

    @property
    def wants_write(self) -> bool:
        unsent = isinstance(self.socket, BulkSocket) and self.socket.wants_write
        return unsent or bool(self.client and self.client.want_write())

    def flush(self) -> None:
        if self.client and (self.client.want_write() or self.socket is None):
            self.guard(self.client.loop_write)
        if isinstance(self.socket, BulkSocket):
            self.guard(self.socket.flush)

    def drop(self, cause: str) -> None:
        if self.client is None:
            return
        with contextlib.suppress(OSError, AttributeError):
            self.socket.close()
        was_connected, code = self.connected, getattr(self._reason, "value", None)
        self.client, self.connected, self.subscribed, self._on_trial = None, False, False, False
        if was_connected:
            self._lost(cause, code)
        elif self._handshake.refused(code):
            return
        else:
            refused = "login" if code in _REFUSED_LOGIN else "connection"
            self._failure = f"the broker refused the {refused} ({cause.rstrip('.')})"
            if code is None:
                advice = "if it allows no retained will or no QoS 1, set publish.retain or qos"
                cause = f"{cause.rstrip('.')}; {advice}"
            self._throttle.warning(
                "the broker refused the connection", code, broker=str(self.broker), cause=cause
            )
        self._back_off()

    def _lost(self, cause: str, code: int | None) -> None:
        log.warning("lost the broker", broker=str(self.broker), cause=cause)
        self._handshake.start_over()
        ours = code != _TAKEN_OVER and self.on_lost(self._reason)
        brief = time.monotonic() - self._since < _STEADY_SECONDS and not ours
        self._short_connections = self._short_connections + 1 if brief else 0
        if code != _TAKEN_OVER and self._short_connections >= _EVICTIONS and self.subscribing:
            self._throttle.warning(
                "the broker hangs up before it answers a subscription; check its ACL",
                topics=next(iter(self.subscribing.values())),
            )
        elif code == _TAKEN_OVER or self._short_connections >= _EVICTIONS:
            self._throttle.warning(
                "another client probably uses this client id", client_id=self.client_id
            )

    def _back_off(self) -> None:
        self._failures += 1
        wait = min(0.1 * 2.0 ** min(self._failures, 10), _LONGEST_BACK_OFF)
        if self._short_connections >= _EVICTIONS and self._failures == 1:
            wait = min(2.0 ** min(self._short_connections - _EVICTIONS, 10), 0.8 * _STEADY_SECONDS)
        elif self._failures > 1:
            # The broker itself is away, so the short connections were not caused by another client.
            self._short_connections = 0
        self._next_attempt = time.monotonic() + wait * random.uniform(0.7, 1.0)

    def _on_connect(
        self, client: mqtt.Client, _data: Any, flags: Any, reason: Any, properties: Any
    ) -> None:
        self._reason = reason if reason.is_failure else None
        if reason.is_failure:
            return
        request = self._handshake.request
        if not self._handshake.accepted():
            self._on_trial = True
            return
        self.connected, self._failures, self.status_topic = True, 0, request.status_topic
        self._failure = None
        in_doubt = self._handshake.guessed and not request.five and self.broker.version == "auto"
        self._ask_again_at = time.monotonic() + self._ask_again_in if in_doubt else math.inf
        # paho 2.1 ignores the broker's keep-alive, and has no setter for it while connected.
        if hasattr(properties, "ServerKeepAlive"):
            client._keepalive = properties.ServerKeepAlive
        known, self.terms = self._shortfalls, Terms.of(request, properties)
        version = "5" if request.five else "3.1.1"
        log.info("connected", broker=str(self.broker), mqtt=version, resumed=flags.session_present)
        self._shortfalls = self.terms.shortfalls(self.broker, self.delivery)
        for shortfall in self._shortfalls if self._shortfalls != known else ():
            log.warning(shortfall)
        self.subscribe()
        self.on_connected(flags.session_present)

    def _on_message(self, _client: Any, _data: Any, message: mqtt.MQTTMessage) -> None:
        try:
            topic = message.topic
        except UnicodeError:
            topic = ""
        mid = message.mid if message.qos else 0
        self._received.append((topic, bytes(message.payload), mid, message.dup, message.retain))

    def _on_disconnect(self, _client: Any, _data: Any, flags: Any, reason: Any, _more: Any) -> None:
        if flags.is_disconnect_packet_from_server:
            self._reason = reason

    def subscribe(self) -> None:
        if (client := self.client) and self.connected:
            self.subscribed, self._next_subscribe = False, time.monotonic() + _RESUBSCRIBE_SECONDS
            self._all_granted, self._failure = True, None
            self.subscribing = {
                client.subscribe([(one, 1) for one in group])[1] or 0: group
                for group in _groups(self.filters)
            }
            self._unsubscribing = {
                client.unsubscribe(group)[1] or 0 for group in _groups(self.dropped_filters)
            }

    def _on_subscribe(
        self, _client: Any, _data: Any, mid: int, reasons: list[Any], _more: Any
    ) -> None:
        for one, reason in zip(self.subscribing.pop(mid, ()), reasons, strict=False):
            if reason.is_failure:
                self._all_granted, self._failure = (
                    False,
                    f"the broker refused a subscription ({one})",
                )
                log.error("the broker refused a subscription", topic=one, cause=str(reason))
            elif reason.value == 0:
                log.warning("the broker grants only QoS 0, so readings can be lost", topic=one)
        self.subscribed = self._all_granted and not self.subscribing

    def _on_unsubscribe(self, _client: Any, _data: Any, mid: int, *_: Any) -> None:
        if self._unsubscribing == {mid}:
            self.on_unsubscribed()
        self._unsubscribing.discard(mid)

    def close(self) -> None:
        if self.client and (self.connected or self._on_trial):
            with contextlib.suppress(OSError):
                self.client.disconnect()
                self.client.loop_write()
        self.client, self.connected, self.subscribed, self._on_trial = None, False, False, False


def _groups(filters: list[str]) -> list[list[str]]:
    return [filters[at : at + _FILTERS_AT_ONCE] for at in range(0, len(filters), _FILTERS_AT_ONCE)]
