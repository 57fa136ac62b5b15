"""A config before it is written: each key with the reason for its value."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

_MOST_LISTED = 12  # A longer list of names is not read by anyone.


class Guess(NamedTuple):
    key: str
    value: Any  # text, or a list or a mapping of such values
    why: str
    offered: bool = False  # It is written as a comment, for the user to take up.


@dataclass
class Draft:
    """One fleet."""

    name: str
    guesses: list[Guess] = field(default_factory=list)
    left_out: dict[str, list[str]] = field(default_factory=dict)  # columns, by the reason
    doubts: list[str] = field(default_factory=list)  # what only the user can settle

    def add(self, key: str, value: Any, why: str, offered: bool = False) -> None:
        self.guesses.append(Guess(key, value, why, offered))

    def leave_out(self, name: str, why: str) -> None:
        self.left_out.setdefault(why, []).append(name)

    def get(self, key: str, default: Any = None) -> Any:
        taken = (one.value for one in self.guesses if one.key == key and not one.offered)
        return next(taken, default)


def listed(names: Iterable[str], most: int = _MOST_LISTED) -> str:
    names = list(names)
    shown = names[:most] if len(names) > most + 1 else names
    return ", ".join(shown) + f" and {len(names) - most} more" * (shown != names)
