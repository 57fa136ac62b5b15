"""What to ask of a broker in CONNECT, and what its answer allows."""

import math
from typing import Any, NamedTuple

from wearline.config.broker import Broker
from wearline.config.delivery import Delivery
from wearline.ingest.topics import escape

_UNSUPPORTED_VERSION, _NO_RETAIN, _NO_QOS = 0x84, 0x9A, 0x9B
_NO_REASON = (None, 0x80, 0x81, 0x82)  # a hang-up; unspecified; malformed; protocol error
# This many unanswered publishes fill a slow link, yet an alert does not wait long behind them.
_MOST_IN_FLIGHT = 200
# An MQTT 3.1.1 broker cannot state its limit, so Mosquitto's default is assumed.
_USUAL_IN_FLIGHT = 20


class Request(NamedTuple):
    five: bool
    retain: bool  # this field and the next two describe the last will
    qos: int
    status_topic: str


class Handshake:
    """Each connection starts from the best request, and steps down only on evidence.

    A refusal that names its reason is evidence. A hang-up is not, because a proxy also hangs up
    while its broker starts. So after a hang-up the best request is tried once more, and a lesser
    one is kept only when it has been accepted twice.
    """

    def __init__(self, broker: Broker, delivery: Delivery, status_topic: str) -> None:
        self._may_fall_back = broker.version == "auto"
        self._may_escape = delivery.escape is None
        topic = escape(status_topic, delivery.escape or "")
        self._best = Request(broker.version != "3.1.1", delivery.retain, delivery.qos, topic)
        self.start_over()

    def start_over(self) -> None:
        self.request, self.guessed = self._best, False
        self._won_once: Request | None = None

    def refused(self, code: int | None) -> bool:
        """Returns whether there is a lesser request to try at once."""
        old = new = self.request
        if code == _NO_RETAIN:
            new = old._replace(retain=False)
        elif code == _NO_QOS:
            new = old._replace(qos=0)
        elif old.five and code in (_UNSUPPORTED_VERSION, *_NO_REASON):
            new = old._replace(five=not self._may_fall_back)
        # NATS hangs up on a will whose topic has a blank or a dot.
        elif code in _NO_REASON and self._may_escape:
            new = old._replace(status_topic=escape(old.status_topic, " ."))
        if new == old:
            self.start_over()
            return False
        self.request, self.guessed = new, self.guessed or code in _NO_REASON
        return True

    def accepted(self) -> bool:
        """Returns whether to keep this connection. If not, the best request is tried again."""
        if not self.guessed or self._won_once == self.request:
            return True
        self._won_once, self.request, self.guessed = self.request, self._best, False
        return False


class Terms(NamedTuple):
    """The features and limits that the broker has agreed to for one connection."""

    five: bool = False
    retain: bool = True
    qos: int = 1
    window: int = _USUAL_IN_FLIGHT  # publishes that may await an answer
    most_packet: float = math.inf  # bytes
    session_expiry: float = math.inf  # seconds

    @classmethod
    def of(cls, request: Request, connack: Any) -> "Terms":
        window = _MOST_IN_FLIGHT if request.five else _USUAL_IN_FLIGHT
        return cls(
            request.five,
            request.retain and bool(getattr(connack, "RetainAvailable", True)),
            min(request.qos, getattr(connack, "MaximumQoS", 1)),
            min(getattr(connack, "ReceiveMaximum", window), window),
            getattr(connack, "MaximumPacketSize", math.inf),
            getattr(connack, "SessionExpiryInterval", math.inf),
        )

    def shortfalls(self, broker: Broker, delivery: Delivery) -> list[str]:
        """A warning for each way in which these terms weaken the delivery promise."""
        found = {
            "the broker retains nothing, so a new subscriber must wait for the next estimate": (
                delivery.retain and not self.retain
            ),
            "the broker offers only QoS 0, so readings and alerts can be lost": (
                self.qos < delivery.qos
            ),
            f"the broker keeps the session for only {self.session_expiry} s, so readings are lost "
            "if the agent is away for longer": self.session_expiry < broker.session_expiry,
            "the broker speaks only MQTT 3.1.1, in which an alert that its ACL drops looks "
            "delivered": broker.version == "auto" and not self.five,
        }
        return [text for text, holds in found.items() if holds]

    def packet_size(self, topic: str, payload: bytes) -> int:
        """The size of a PUBLISH packet with no properties, in bytes."""
        rest = 2 + len(topic.encode()) + 2 * self.qos + self.five + len(payload)
        return 1 + (rest.bit_length() + 6) // 7 + rest
