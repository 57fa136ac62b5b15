"""The targets of `notify`. Their URLs hold secrets, so no error quotes one."""

import hashlib
import re
from collections.abc import Collection
from dataclasses import dataclass, field
from urllib.parse import urlsplit

from wearline.config.reader import Section
from wearline.config.services import apprise_for, has_apprise, is_service
from wearline.errors import suggestion

_KEYS = ("url", "name", "level", "fleets", "headers", "via")
_MOST_TARGETS = 32  # Each target has a thread.
GUESSED = (
    "it is taken for a webhook. Teams, Slack and the like need pip install 'wearline[notify]'; "
    "`via: webhook` settles this"
)


@dataclass(frozen=True)
class Target:
    name: str  # for logs and metrics
    url: str = field(repr=False)
    is_webhook: bool
    level: str = "warning"  # the lowest level of alert that it gets
    fleets: tuple[str, ...] = ()  # An empty tuple means every fleet.
    headers: tuple[tuple[str, str], ...] = field(default=(), repr=False)
    repeat: int = 0  # how many earlier targets have the same URL
    is_named: bool = False  # If not, its name only gives its place in the list.
    is_guessed: bool = (
        False  # whether it is taken for a webhook because Apprise is not there to ask
    )

    @property
    def key(self) -> str:
        """The target's key in the store, which is a hash so that the URL's secrets are not saved."""
        text = f"{self.repeat} {self.url}".encode(errors="replace")
        return hashlib.sha256(text).hexdigest()[:16]

    def wants(self, fleet: str, level: str) -> bool:
        return (not self.fleets or fleet in self.fleets) and self.level in ("warning", level)


def read_targets(top: Section, fleets: Collection[str]) -> tuple[Target, ...]:
    listed, found = top.items("notify"), list[Target]()
    if len(listed.content) > _MOST_TARGETS:
        top.fail("notify", f"at most {_MOST_TARGETS} targets")
    for key, content in listed.content.items():
        # A URL in the wrong place is read as a key, which the usual error would quote.
        if not isinstance(content, dict) or not all(map(str.isidentifier, content)):
            listed.fail(key, 'expected keys with values, such as {url: "https://…"}')
        found.append(_target(listed.section(key, _KEYS), fleets, found))
    return tuple(found)


def _target(section: Section, known_fleets: Collection[str], earlier: list[Target]) -> Target:
    url = section.required("url").strip()
    if not (found := re.match(r"([a-zA-Z][a-zA-Z0-9]{1,31})://", url)):
        section.fail("url", "expected a URL, such as https://… or mailtos://…")
    scheme = found[1].lower()
    host = _web_host(section, url) if scheme in ("http", "https") else None
    is_settled = section.has("via") or section.has("headers")
    usual = "webhook" if host and (is_settled or not _is_service(section, url, host)) else "apprise"
    is_webhook = section.choice("via", ("webhook", "apprise"), usual) == "webhook"
    if is_webhook and not host:
        section.fail("url", "a webhook's URL starts with http:// or https://")
    if not is_webhook:
        _check_apprise(section, url)
    is_guessed = is_webhook and not is_settled and scheme == "https" and not has_apprise()
    name = section.text("name") or f"{scheme}-{len(earlier) + 1}"
    if not re.fullmatch(r"[\w .-]{1,64}", name):
        section.fail("name", "use up to 64 letters, digits, spaces, dots and dashes")
    if any(one.name == name for one in earlier):
        section.fail("name", f"two targets are named {name!r}")
    listed = section.items("fleets")
    for key in listed.content:
        if (fleet := listed.required(key)) not in known_fleets:
            listed.fail(key, f"there is no fleet {fleet!r}; {suggestion(fleet, known_fleets)}")
    return Target(
        name,
        url,
        is_webhook,
        section.choice("level", ("warning", "critical"), "warning"),
        tuple(map(listed.text, listed.content)),
        _headers(section, is_webhook),
        sum(one.url == url for one in earlier),
        bool(section.text("name")),
        is_guessed,
    )


def _is_service(section: Section, url: str, host: str) -> bool:
    return section.checked("url", lambda: is_service(url, host))


def _web_host(section: Section, url: str) -> str:
    try:
        parts = urlsplit(url)
        host = parts.hostname if parts.port != 0 else None
    except ValueError:
        host = None
    if not host or not re.fullmatch(r"[!-~]+", url):
        section.fail(
            "url", "not a valid URL; percent-encode spaces, accents and signs in a password"
        )
    return host


def _headers(section: Section, is_webhook: bool) -> tuple[tuple[str, str], ...]:
    headers = section.section("headers", None)
    if headers.content and not is_webhook:
        section.fail("headers", "only a webhook takes these")
    for name in headers.content:
        is_name = re.fullmatch(r"[\w-]+", name, re.ASCII)
        if not (is_name and re.fullmatch(r"[ -~]+", headers.required(name).strip())):
            section.fail("headers", "each is a name with one line of ASCII text")
    return tuple((name, headers.text(name).strip()) for name in headers.content)


def _check_apprise(section: Section, url: str) -> None:
    try:
        apprise = apprise_for(url)
    except ImportError:
        section.fail("url", "this kind of target needs Apprise: pip install 'wearline[notify]'")
    if not len(apprise):
        section.fail("url", "Apprise does not know this kind of URL, or a part of it is missing")
