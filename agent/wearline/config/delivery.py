"""How the agent's own messages are handed to the broker."""

from dataclasses import dataclass

from wearline.config.reader import Section

KEYS = ("retain", "qos", "max_rate", "escape")
_ESCAPABLE = {"blanks": " ", "dots": ".", "stars": "*"}


@dataclass(frozen=True)
class Delivery:
    retain: bool = True
    qos: int = 1
    max_rate: int | None = None  # messages a second
    escape: str | None = None  # the characters to escape in topics; None finds them by trial


def read_delivery(publish: Section) -> Delivery:
    escape = None
    if publish.has("escape") and publish.content["escape"] != "auto":
        if not isinstance(publish.content["escape"], list):
            publish.fail("escape", f"expected auto, or a list such as [{', '.join(_ESCAPABLE)}]")
        words = publish.items("escape")
        escape = "".join(_ESCAPABLE[words.choice(key, _ESCAPABLE)] for key in words.content)
    return Delivery(
        retain=publish.flag("retain", True),
        qos=publish.integer("qos", 1, 0, 1),
        max_rate=publish.integer("max_rate", 1, 1, 10**6) if publish.has("max_rate") else None,
        escape=escape,
    )
