"""Sending to a webhook once. Errors never quote its URL, which may hold a secret."""

import base64
import calendar
import http.client
import ipaddress
import ssl
import time
import urllib.error
import urllib.request
from email.utils import parsedate_to_datetime
from typing import Any
from urllib.parse import unquote, urlsplit

from wearline.config.notify import Target
from wearline.config.services import TIMEOUT_SECONDS
from wearline.version import __version__

_REFUSAL_STATUSES = (400, 409, 413, 422)
_LONGEST_RETRY_AFTER = 3600  # seconds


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
            raise Undelivered(
                f"it answered HTTP {error.code} {http.client.responses.get(error.code, '')}".strip(),
                error.code in _REFUSAL_STATUSES,
                retry_after(error.headers),
            ) from None
        except (OSError, http.client.HTTPException, ValueError) as error:
            cause = error.reason if isinstance(error, urllib.error.URLError) else error
            raise Undelivered(plain_cause(cause)) from None


def retry_after(headers: Any) -> float:
    """In seconds. A date counts from the server's own `Date`, as a gateway's clock may be wrong."""
    text = headers.get("Retry-After", "").strip()
    try:
        if text.isdecimal():
            wait = float(text)
        else:
            now = _moment(headers["Date"]) if headers.get("Date") else time.time()
            wait = _moment(text) - now
    except (ValueError, OverflowError):
        return 0.0
    return min(max(wait, 0.0), _LONGEST_RETRY_AFTER)


def _moment(text: str) -> float:
    return calendar.timegm(parsedate_to_datetime(text).utctimetuple())


def plain_cause(error: Any) -> str:
    if isinstance(error, TimeoutError):
        return f"no answer in {TIMEOUT_SECONDS:g} s"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed ({error.reason})"
    return getattr(error, "strerror", None) or f"no valid answer ({type(error).__name__})"
