"""The one error that users are meant to read."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A bad file, flag, config or bundle. Its message is one line that names the cause."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known name, or a list of them."""
    by_lower = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(word.lower(), by_lower, n=1)
    if nearest:
        return f"did you mean {by_lower[nearest[0]]!r}?"
    names = list(by_lower.values())
    return f"known: {', '.join(names[:30]) or 'none'}{', …' if len(names) > 30 else ''}"
