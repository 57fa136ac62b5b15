"""The services that Apprise knows. It is imported late, which keeps other agents light."""

import importlib.util
import logging
import re
import subprocess
import sys
from functools import lru_cache
from typing import Any
from urllib.parse import parse_qs, urlsplit

from wearline.errors import InputError

TIMEOUT_SECONDS = 30.0
_TIMEOUTS = {"cto": "socket_connect_timeout", "rto": "socket_read_timeout"}
_IMPLICIT_TLS_PORT = 465  # RFC 8314
_ASK = "import apprise, sys; print(len(apprise.Apprise(sys.stdin.read())))"
_ASKING_SECONDS = 120.0


def has_apprise() -> bool:
    return importlib.util.find_spec("apprise") is not None


@lru_cache(64)
def is_service(url: str, host: str) -> bool:
    """Whether Apprise knows this web address, as it does that of a channel in Teams or Slack.

    Another process asks, because Apprise would add 40 MiB to an agent that has only webhooks.
    """
    is_local = "." not in host or re.fullmatch(r"[\d.]+", host)
    if is_local or not has_apprise():
        return False
    try:
        asked = subprocess.run(
            [sys.executable, "-P", "-c", _ASK],
            input=url,
            capture_output=True,
            text=True,
            timeout=_ASKING_SECONDS,
            check=True,
        )
    except (OSError, subprocess.SubprocessError):
        raise InputError("Apprise could not say whether it knows this URL; set `via`") from None
    return asked.stdout.strip() != "0"


def apprise_for(url: str) -> Any:
    """An Apprise object, which is empty if the URL is unknown to it."""
    import apprise

    logging.getLogger("apprise").propagate = False  # Its messages may quote the URL.
    # With a timeout, Apprise would use a shared pool of threads, which would delay the agent's stop.
    settings = apprise.AppriseAsset(app_id="Wearline", async_mode=False, service_timeout=0)
    found: Any = apprise.Apprise(asset=settings)
    try:
        is_whole, given = found.add(url), parse_qs(urlsplit(url.lower()).query)
    except Exception:  # A plugin may raise anything, with the URL in its message.
        return apprise.Apprise()
    for service in found:
        # A service that answers after Apprise's own 4 s has still taken the message.
        for key in _TIMEOUTS.keys() - given.keys():
            setattr(service, _TIMEOUTS[key], TIMEOUT_SECONDS)
        is_mail = hasattr(service, "smtp_host")
        if is_mail and service.port == _IMPLICIT_TLS_PORT and "mode" not in given:
            service.secure_mode = "ssl"
    return found if is_whole else apprise.Apprise()
