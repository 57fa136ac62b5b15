"""The config's `mqtt` section, from a URL that may hold secrets."""

import os
from dataclasses import replace
from typing import NamedTuple
from urllib.parse import urlsplit

from wearline.config.broker import Broker, broker_from_url

DEFAULT_URL = "mqtt://localhost:1883"
PASSWORD, QUERY = "MQTT_PASSWORD", "MQTT_QUERY"


class Variable(str):
    """Text in which `${NAME}` is meant for the config's reader to fill in."""


class Access(NamedTuple):
    broker: Broker  # It has the secrets, for listening.
    keys: dict[str, str]  # These have none.
    needs: dict[str, str]  # the environment variables to set, each with what it holds
    is_given: bool


def access_to(url: str | None) -> Access:
    """A variable may be unset, so that `check` and `backtest` work where the secret is not known."""
    broker, needs = broker_from_url(url or DEFAULT_URL), {}
    keys = {"url": str(broker)}
    if broker.scheme.startswith("ws"):
        path = urlsplit(f"//host{broker.path}")
        keys["url"] += path.path
        if path.query:  # Gateways take their tokens there.
            keys["url"] = Variable(f"{keys['url'].replace('${', '$${')}?${{{QUERY}:-}}")
            needs[QUERY] = "the part of the URL after its ?"
    if broker.username:
        keys |= {"username": broker.username, "password": Variable(f"${{{PASSWORD}:-}}")}
        needs[PASSWORD] = "the broker's password"
        broker = replace(broker, password=broker.password or os.environ.get(PASSWORD))
    return Access(broker, keys, needs, bool(url))
