"""A short way to declare a command's arguments."""

from collections.abc import Callable
from typing import Any


def adder(group: Any) -> Callable[..., None]:
    """A function that adds arguments to a parser or a group, as in `add("-c --config", "FILE")`."""

    def add(names: str, metavar: str | None = None, help: str | None = None, **more: Any) -> None:
        shown = {"metavar": metavar} if metavar else {}  # A switch takes no value to show.
        group.add_argument(*names.split(), help=help, **shown, **more)

    return add
