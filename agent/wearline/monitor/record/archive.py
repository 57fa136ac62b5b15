"""Where records are kept. The monitor does no I/O, so the agent gives it one that is on disk."""

from typing import Any, NamedTuple

Part = dict[str, Any]


class Stored(NamedTuple):
    facts: dict[str, Any] | None
    parts: list[Part]  # of its readings, in the order in which they were written
    damaged: int = 0  # how many damaged pieces were left out


class Archive:
    """Keeps the records in memory."""

    def __init__(self) -> None:
        self._records: dict[str, Stored] = {}

    def read(self, asset: str) -> Stored:
        return self._records.get(asset) or Stored(None, [])

    def write(self, asset: str, facts: dict[str, Any], parts: list[Part], replace: bool) -> None:
        """The parts are added to those that it has, or replace them."""
        self._records[asset] = Stored(facts, parts if replace else self.read(asset).parts + parts)

    def delete(self, asset: str) -> None:
        self._records.pop(asset, None)
