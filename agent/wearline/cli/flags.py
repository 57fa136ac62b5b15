"""A short way to declare a command's arguments."""

from collections.abc import Callable, Collection
from typing import Any


class Default(int):
    """A flag's default number, which a command can tell from the same number typed."""


class DefaultText(str):
    """The same for a text."""


def adder(group: Any, usual: Collection[str] | None = None) -> Callable[..., None]:
    """A function that adds arguments to a parser or a group, as in `add("-c --config", "FILE")`.

    `--help` shows all of them, unless `usual` names the few to show. `--help-all` has the rest.
    """

    def add(names: str, metavar: str | None = None, help: str | None = None, **more: Any) -> None:
        shown = {"metavar": metavar} if metavar else {}  # A switch takes no value to show.
        action = group.add_argument(*names.split(), help=help, **shown, **more)
        action.usual = usual is None or names.split()[-1] in usual

    return add
