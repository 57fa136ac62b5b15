"""Sending to a target once. Errors never quote its URL, which may hold a secret."""

import base64
import http.client
import ipaddress
import logging
import re
import ssl
import threading
import urllib.error
import urllib.request
from typing import Any
from urllib.parse import unquote, urlsplit

from wearline.config.notify import Target, apprise_for
from wearline.monitor.alerts.messages import Alert
from wearline.outputs.notify.digest import digest
from wearline.version import __version__

TIMEOUT_SECONDS = 30.0
_REFUSAL_STATUSES = (400, 409, 413, 422)
_LONGEST_RETRY_AFTER = 3600  # seconds
_WORD = re.compile(r"[^\W_]+")


class Undelivered(Exception):
    """Sending failed. `refused` means that the target works, but will not take this message."""

    def __init__(self, cause: str, refused: bool = False, retry_after: float = 0.0) -> None:
        super().__init__(cause)
        self.refused, self.retry_after = refused, retry_after


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirect would turn the POST into a GET, and could send the secrets to another host."""

    def redirect_request(self, *_: Any) -> None:
        return None


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class Webhook:
    def __init__(self, target: Target) -> None:
        parts = urlsplit(target.url)
        self._url = parts._replace(netloc=parts.netloc.rpartition("@")[2], fragment="").geturl()
        self._headers = {
            "Content-Type": "application/json",
            "User-Agent": f"wearline/{__version__}",
        }
        if parts.username is not None:
            login = f"{unquote(parts.username)}:{unquote(parts.password or '')}".encode()
            self._headers["Authorization"] = f"Basic {base64.b64encode(login).decode()}"
        self._headers |= dict(target.headers)
        proxies = urllib.request.ProxyHandler({} if _is_loopback(parts.hostname or "") else None)
        self._opener = urllib.request.build_opener(proxies, _NoRedirects)

    def send(self, alert: bytes) -> None:
        request = urllib.request.Request(self._url, alert, self._headers)
        try:
            self._opener.open(request, timeout=TIMEOUT_SECONDS).close()
        except urllib.error.HTTPError as error:
            error.close()
            wait = error.headers.get("Retry-After", "").strip()[:9]
            raise Undelivered(
                f"it answered HTTP {error.code} {http.client.responses.get(error.code, '')}".strip(),
                error.code in _REFUSAL_STATUSES,
                min(int(wait), _LONGEST_RETRY_AFTER) if wait.isdecimal() else 0,
            ) from None
        except (OSError, http.client.HTTPException, ValueError) as error:
            cause = error.reason if isinstance(error, urllib.error.URLError) else error
            raise Undelivered(_plain_cause(cause)) from None


def _plain_cause(error: Any) -> str:
    if isinstance(error, TimeoutError):
        return f"no answer in {TIMEOUT_SECONDS:g} s"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed ({error.reason})"
    return getattr(error, "strerror", None) or f"no valid answer ({type(error).__name__})"


class _WarningCatcher(logging.Handler):
    """Captures this thread's first warning, because Apprise reports causes only to its log."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._thread, self.last = threading.get_ident(), ""

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread:
            self.last = self.last or record.getMessage()


class People:
    """Sends a digest through Apprise, by mail, chat or any other service that it knows."""

    def __init__(self, target: Target) -> None:
        self._apprise = apprise_for(target.url)
        self._room = min(service.body_maxlen for service in self._apprise)
        self._secrets = set(_WORD.findall(f"{target.url} {unquote(target.url)}".lower()))

    def send(self, alerts: list[Alert]) -> None:
        message, logger = digest(alerts, self._room), logging.getLogger("apprise")
        logger.addHandler(complaints := _WarningCatcher())
        try:
            sent = self._apprise.notify(message.body, message.title, message.kind, "text")
        finally:
            logger.removeHandler(complaints)
        if not sent:
            cause = _WORD.sub(self._censored, complaints.last)[:200]
            raise Undelivered(cause or "Apprise could not deliver it")

    def _censored(self, found: re.Match[str]) -> str:
        word = found[0].lower()
        is_secret = any(one == word or (len(one) > 5 and one in word) for one in self._secrets)
        return "…" if is_secret and word != "to" else found[0]
