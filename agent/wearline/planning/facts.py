"""The facts about a plant's assets as people see them, from all its fleets' asset lists."""

from collections.abc import Iterable, Mapping
from functools import lru_cache

from wearline.config.assets import word_key
from wearline.config.fleets import FleetConfig
from wearline.errors import InputError, suggestion

NOT_GIVEN = "(none)"  # A filter with this value keeps the assets that lack the fact.


class PlantFacts:
    """An id in several fleets is one machine, so its parts share what their lists say of it.

    Names and values that differ only in case or spaces are given in their first spelling.
    """

    def __init__(self, fleets: Iterable[FleetConfig]) -> None:
        self._lists = {fleet.name: fleet.assets for fleet in fleets if fleet.assets.facts}
        self._key = lru_cache(None)(word_key)
        self._names: dict[str, str] = {}
        self._values: dict[tuple[str, str], str] = {}
        for assets in self._lists.values():
            for name, values in assets.spellings.items():
                first = self._names.setdefault(self._key(name), name)
                for key, value in values.items():
                    self._values.setdefault((first, key), value)

    def of(self, fleet: str, asset: str) -> dict[str, str]:
        """The fleet's own list wins. A fact on which the other lists disagree is left out."""
        listed = {name: self._spelled(own.of(asset)) for name, own in self._lists.items()}
        facts, shared = listed.pop(fleet, {}), dict[str, set[str]]()
        for other in listed.values():
            for name, value in other.items():
                if value and not facts.get(name):
                    shared.setdefault(name, set()).add(value)
        return facts | {name: values.pop() for name, values in shared.items() if len(values) == 1}

    def _spelled(self, facts: Mapping[str, str]) -> dict[str, str]:
        named = ((self._names[self._key(name)], value) for name, value in facts.items())
        return {name: self._values[name, self._key(value)] for name, value in named}

    def filter(self, wanted: Mapping[str, str]) -> dict[str, str]:
        """A user's filter, spelled as the facts are. The value is empty for `NOT_GIVEN`."""
        found = {}
        for typed, value in wanted.items():
            if (name := self._names.get(word_key(typed))) is None:
                hint = f"; {suggestion(typed, self._names.values())}" if self._names else ""
                raise InputError(f"no asset list has a column {typed[:40]!r}{hint}")
            spelled = self._values.get((name, word_key(value)), value)
            found[name] = "" if value == NOT_GIVEN else spelled
        return found
