"""The config of the HTTP server."""

import re
from dataclasses import dataclass, field

from wearline.config.reader import Section

KEYS = ("http", "http_token_file", "http_hosts")
DEFAULT_HTTP = "127.0.0.1:10883"
SHORT_TOKEN = 16  # A token with fewer characters might be guessed.
_MOST_TOKEN = 1024


@dataclass(frozen=True)
class Access:
    token: str | None = field(default=None, repr=False)  # Without a token, HTTP is read-only.
    hosts: frozenset[str] = frozenset()  # further names that the server goes by


def read_address(top: Section) -> tuple[str, int] | None:
    text = top.text("http", DEFAULT_HTTP)
    if text.lower() in ("off", "false", "no"):
        return None
    host, _, port = text.rpartition(":")
    if not (port.isdecimal() and len(port) < 6 and int(port) < 65536):
        top.fail("http", f"{text!r} is not HOST:PORT, such as {DEFAULT_HTTP}, or off")
    return host.strip("[]") or "127.0.0.1", int(port)


def read_access(top: Section) -> Access:
    listed = top.items("http_hosts")
    for key in listed.content:
        if not re.fullmatch(r"[\w.-]+", listed.required(key), re.ASCII):
            listed.fail(key, "expected a name with no port, such as wearline.plant.example")
    hosts = frozenset(listed.text(key).lower().rstrip(".") for key in listed.content)
    return Access(_token(top), hosts)


def _token(top: Section) -> str | None:
    if not (path := top.path("http_token_file")):
        return None
    try:
        with path.open("rb") as file:
            token = file.read(2 * _MOST_TOKEN).decode("utf-8-sig", "replace").strip()
    except OSError as error:
        top.fail("http_token_file", f"cannot read {path}: {error.strerror}")
    if not re.fullmatch(f"[ -~]{{1,{_MOST_TOKEN}}}", token):
        top.fail(
            "http_token_file",
            f"{path} must hold one line of ASCII text, such as `openssl rand -hex 24` prints",
        )
    return token
