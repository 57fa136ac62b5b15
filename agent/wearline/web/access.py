"""Who may read, and who may write."""

import hashlib
import hmac
import ipaddress
import socket
import threading
import time
from email.message import Message
from urllib.parse import urlsplit

from wearline.config.http import SHORT_TOKEN, Access

# Each rate limit is a burst size and a rate a second. Writes are limited because each one syncs the
# disk, which delays readings.
_WRITES, _WRONG_TOKENS = (60, 5.0), (20, 1.0)


class Denied(Exception):
    def __init__(self, status: int, reason: str) -> None:
        super().__init__(reason)
        self.status = status


class _RateLimit:
    def __init__(self, burst: int, rate: float) -> None:
        self._burst, self._rate, self._lock = burst, rate, threading.Lock()
        self._left, self._counted = float(burst), time.monotonic()

    def take(self, amount: int = 1) -> bool:
        """Returns whether the limit allows one more request, and if so uses up `amount`."""
        with self._lock:
            now = time.monotonic()
            self._left = min(self._left + (now - self._counted) * self._rate, self._burst)
            self._counted, has_room = now, self._left >= 1
            self._left -= amount * has_room
            return has_room


def _host_name(host: str) -> str | None:
    try:
        parts = urlsplit(f"//{host}")
        is_whole = parts.netloc == host and "@" not in host and (parts.port or 0) >= 0
    except ValueError:
        return None
    return parts.hostname.rstrip(".") if is_whole and parts.hostname else None


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True


class Guard:
    """`access` is replaced at a reload. Each check raises Denied."""

    def __init__(self, access: Access, configured_host: str) -> None:
        self.access = access
        self._own_names = {"localhost", socket.gethostname().lower(), configured_host.lower()}
        self._writes, self._wrong_tokens = _RateLimit(*_WRITES), _RateLimit(*_WRONG_TOKENS)

    def check_host(self, headers: Message, on_loopback: bool) -> None:
        """Refuse unknown host names, or any site could read the agent by DNS rebinding."""
        for host in headers.get_all("Host", []) if on_loopback or self.access.hosts else ():
            name = _host_name(host.strip()) or ""
            is_known = name in self._own_names or name in self.access.hosts
            if not (is_known or name.endswith(".localhost") or _is_address(name)):
                raise Denied(
                    403, "the agent does not go by this name; add it to `http_hosts` in its config"
                )

    def check_write(self, headers: Message) -> None:
        if not self._is_own_origin(headers):
            raise Denied(403, "another site's page may not write")
        token = self.access.token or ""
        scheme, _, given = headers.get("Authorization", "").strip().partition(" ")
        # Compare digests, so that the time taken does not reveal the token's length.
        digests = (hashlib.sha256(one.encode()).digest() for one in (token, given.strip()))
        is_right = hmac.compare_digest(*digests) and scheme.lower() == "bearer" and bool(token)
        # A long token cannot be guessed, so it is accepted even while wrong tries are rate-limited.
        if (not is_right or len(token) < SHORT_TOKEN) and not self._wrong_tokens.take(not is_right):
            raise Denied(429, "too many wrong tokens; wait a moment")
        if not is_right:
            raise Denied(401, "the token is wrong or missing")
        if not self._writes.take():
            raise Denied(429, "too many events at once; wait a moment, and send it again")

    def _is_own_origin(self, headers: Message) -> bool:
        """Judge by Sec-Fetch-Site, or else by Origin. A page's script can forge neither."""
        site, origin = headers.get("Sec-Fetch-Site"), headers.get("Origin")
        if site is not None:
            return site in ("same-origin", "none")
        if origin is None:
            return True
        host = origin.lower().partition("://")[2]
        is_same = bool(host) and host == headers.get("Host", "").lower()
        return is_same or _host_name(host) in self.access.hosts
