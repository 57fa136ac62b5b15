"""Any number of alerts as one message that a person can read."""

from collections import Counter, defaultdict
from typing import NamedTuple

from wearline.monitor.alerts.messages import Alert
from wearline.monitor.state.extras import alert_key

_IN_FULL = 20  # at most this many alerts are written out, and the others are only named
_MOST_CHARACTERS = 20_000
_KINDS = {"critical": "failure", "warning": "warning", "resolved": "success"}  # the worst first


class Message(NamedTuple):
    title: str
    body: str
    kind: str  # Apprise's type of notification


def _severity(alert: Alert) -> str:
    return alert["level"] if alert["state"] == "firing" else "resolved"


def _about(alert: Alert) -> str:
    return ", ".join(filter(None, [alert["fleet"], alert["rule"], alert.get("component")]))


def _sentence(alert: Alert) -> str:
    about = ", ".join(filter(None, [_about(alert), alert["time"]]))
    return f"{_severity(alert).capitalize()}: {alert['message']} ({about})"


def digest(alerts: list[Alert], room: int) -> Message:
    """An alert that has changed several times is reported only in its last state."""
    latest = {(one["fleet"], one["asset"], alert_key(one)): one for one in alerts}
    news = sorted(latest.values(), key=lambda one: list(_KINDS).index(_severity(one)))
    worst, room = news[0], min(room, _MOST_CHARACTERS)
    kind = _KINDS[_severity(worst)]
    if len(news) == 1:
        title = f"Wearline {_severity(worst)}: {worst['asset']} ({_about(worst)})"
        return Message(" ".join(title.split()), _sentence(worst)[:room], kind)
    counts = ", ".join(f"{count} {word}" for word, count in Counter(map(_severity, news)).items())
    return Message(f"Wearline: {len(news)} alerts ({counts})", _body(news, room), kind)


def _body(news: list[Alert], room: int) -> str:
    """Naming every alert goes before writing any out, unless they cannot all be named anyway."""
    tries = [_written(news, room, most) for most in range(min(len(news), _IN_FULL), -1, -1)]
    return next((body for body, is_whole in tries if is_whole), tries[-2][0])


def _written(news: list[Alert], room: int, in_full: int) -> tuple[str, bool]:
    lines, left = list[str](), room - len(f"\n\nAnd {len(news)} more: see the fleet page.")
    for sentence in map(_sentence, news[:in_full]):
        if len(sentence) + 2 > left:
            break
        lines.append(sentence)
        left -= len(sentence) + 2
    groups, told = defaultdict(list), len(lines)
    for alert in news[told:]:
        heading = f"{_severity(alert).capitalize()} ({_about(alert)}): "
        left -= len(alert["asset"]) + 2 + len(heading) * (heading not in groups)
        if left < 0:
            break
        groups[heading].append(alert["asset"])
        told += 1
    lines += [heading + ", ".join(names) for heading, names in groups.items()]
    lines += [f"And {len(news) - told} more: see the fleet page."] * (told < len(news))
    return "\n\n".join(lines), told == len(news)
