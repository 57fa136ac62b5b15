"""One asset's id as different systems spell it."""

import re
import unicodedata
from collections.abc import Iterable

from wearline.errors import InputError


def _plain(name: str) -> str:
    """The id without its case, a spreadsheet's `.0`, or the zeros that pad a number."""
    text = unicodedata.normalize("NFKC", name).strip().casefold()
    text = re.sub(r"^(\d+)[.,]0$", r"\1", text)
    return re.sub(r"(?<![\d.,])0+(?=\d)", "", text)


class KnownIds:
    def __init__(self, names: Iterable[str]) -> None:
        self._exact = set(names)
        self._alike: dict[str, list[str]] = {}
        for name in sorted(self._exact):
            self._alike.setdefault(_plain(name), []).append(name)

    def example(self) -> str:
        return min(self._exact, default="")

    def alike(self, name: str) -> list[str]:
        return self._alike.get(_plain(name), [])

    def candidates(self, name: str) -> list[str]:
        return [name] if name in self._exact else self.alike(name)

    def match(self, name: str, where: str) -> str | None:
        """The known id that `name` stands for. `where` leads the error if there are several."""
        found = self.candidates(name)
        if len(found) > 1:
            raise InputError(f"{where}: asset {name!r} may be {' or '.join(map(repr, found[:4]))}")
        return found[0] if found else None
