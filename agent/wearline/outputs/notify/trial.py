"""The test that `wearline check --notify` sends."""

import secrets
import time

import orjson

from wearline.config import Config
from wearline.config.notify import Target
from wearline.monitor.estimate import iso_time
from wearline.outputs.notify.people import People
from wearline.outputs.notify.senders import Undelivered, Webhook


def send_test(config: Config, target: Target) -> str | None:
    """Send a test alert. Returns the cause of a failure, or None if it was delivered."""
    alert = {
        "id": secrets.token_hex(8),
        "fleet": target.fleets[0] if target.fleets else config.fleets[0].name,
        "asset": "test",
        "life": 1,
        "rule": "test",
        "level": target.level,
        "state": "firing",
        "age": 0.0,
        "time": iso_time(int(time.time())),
        "rul": None,
        "message": "This is a test from Wearline. No machine needs attention.",
        "drivers": [],
        "test": True,
    }
    try:
        if target.is_webhook:
            Webhook(target).send(orjson.dumps(alert))
        else:
            People(target).send([alert])
    except Undelivered as failure:
        return str(failure)
    except Exception as error:  # only the type is reported, as the text might hold the URL
        return f"sending broke ({type(error).__name__})"
    return None
