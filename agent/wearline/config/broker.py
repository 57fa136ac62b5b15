"""Where the broker is, and how to get in."""

import ssl
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote, urlsplit

from wearline.config.reader import Section
from wearline.errors import InputError
from wearline.ingest.topics import is_text

KEYS = (
    *("url", "client_id", "username", "password", "password_file", "tls", "version", "keepalive"),
    *("session_expiry", "shared_subscriptions_keep_affinity"),
)
_TLS_FILES = ("ca_file", "cert_file", "key_file")
_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}


@dataclass(frozen=True)
class Broker:
    scheme: str
    host: str
    port: int
    path: str = "/mqtt"
    client_id: str | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls_files: tuple[Path | None, Path | None, Path | None] = (None, None, None)  # CA, cert, key
    version: str = "auto"
    keepalive: int = 60
    session_expiry: int = 7 * 86400
    tls_strict: bool = True  # False turns off Python's strict check of a certificate's form.

    def __str__(self) -> str:
        return f"{self.scheme}://{f'[{self.host}]' if ':' in self.host else self.host}:{self.port}"

    def tls_context(self) -> ssl.SSLContext | None:
        """A context that checks the certificate and the host name, or None without TLS."""
        if self.scheme not in ("mqtts", "wss"):
            return None
        authority, certificate, key = self.tls_files
        context = ssl.create_default_context(cafile=authority)
        if not self.tls_strict:
            context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        if certificate:
            context.load_cert_chain(certificate, key, password="")
        return context


def read_broker(mqtt: Section) -> Broker:
    text = mqtt.required("url").strip()
    try:
        url = urlsplit(text if "://" in text else f"mqtt://{text}")
        port = url.port or _PORTS[url.scheme]
        (url.hostname or ".").encode("idna")
        if "@" in url.path + url.query + url.fragment:
            raise ValueError("a password with / ? or # in it must be percent-encoded")
    except (ValueError, KeyError):
        # The URL is not repeated, as it may hold a password.
        mqtt.fail("url", "expected mqtt://HOST:PORT, or mqtts, ws or wss in place of mqtt")
    tls = mqtt.section("tls", (*_TLS_FILES, "strict"))
    if tls.content and url.scheme in ("mqtt", "ws"):
        mqtt.fail("tls", f"the URL asks for no TLS; use {url.scheme}s://")
    for key in _TLS_FILES:
        if (path := tls.path(key)) and not path.is_file():
            tls.fail(key, f"{path} is not there")
    if tls.has("key_file") and not tls.has("cert_file"):
        tls.fail("cert_file", "this key is required with key_file")
    client_id = mqtt.text("client_id")
    if client_id is not None and not (is_text(client_id) and len(client_id) < 256):
        mqtt.fail("client_id", "must be plain text of 1 to 255 characters")
    broker = Broker(
        scheme=url.scheme,
        host=url.hostname or "",
        port=port,
        path=(url.path or "/mqtt") + (f"?{url.query}" if url.query else ""),
        client_id=client_id,
        username=mqtt.text("username", url.username and unquote(url.username)),
        password=_password(mqtt) or (url.password and unquote(url.password)),
        tls_files=(tls.path("ca_file"), tls.path("cert_file"), tls.path("key_file")),
        tls_strict=tls.flag("strict", True),
        version=mqtt.choice("version", ("auto", "5", "3.1.1"), "auto"),
        keepalive=int(min(mqtt.duration("keepalive", 60, low=1), 65535)),
        session_expiry=int(min(mqtt.duration("session_expiry", 7 * 86400, low=1), 2**32 - 1)),
    )
    if broker.password and not broker.username:
        mqtt.fail("username", "this key is required with a password")
    try:
        broker.tls_context()
    except OSError as error:
        mqtt.fail(
            "tls", f"the files must be readable PEM, with a key that has no passphrase ({error})"
        )
    return broker


def _password(mqtt: Section) -> str | None:
    path = mqtt.path("password_file")
    if path and mqtt.has("password"):
        mqtt.fail("password_file", "give this or password, not both")
    try:
        return (
            path.read_text(encoding="utf-8-sig").rstrip("\r\n") if path else mqtt.text("password")
        )
    except (OSError, UnicodeError) as error:
        mqtt.fail("password_file", f"cannot read {path}: {getattr(error, 'strerror', 'not UTF-8')}")


def broker_from_url(url: str) -> Broker:
    try:
        return read_broker(Section({"url": url}, "", KEYS, Path()))
    except InputError as error:
        raise InputError(f"--broker{str(error).removeprefix('url')}") from None
