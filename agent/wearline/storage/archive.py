"""Keeps the records of a fleet's assets in the store."""

from typing import Any

from wearline.monitor.record.archive import Archive, Part, Stored
from wearline.storage.store import Store


class StoredArchive(Archive):
    """Writes reach the store only at the next commit, so they are kept in memory until then."""

    def __init__(self, store: Store, fleet: str) -> None:
        super().__init__()
        self._store, self._fleet = store, fleet
        self._last_read: tuple[str, Stored] | None = None

    def read(self, asset: str) -> Stored:
        if asset in self._records:
            return self._records[asset]
        self._last_read = asset, Stored(*self._store.record(self._fleet, asset))
        return self._last_read[1]

    def write(self, asset: str, facts: dict[str, Any], parts: list[Part], replace: bool) -> None:
        if self._last_read and self._last_read[0] == asset:
            self._records.setdefault(asset, self._last_read[1])
        super().write(asset, facts, parts, replace)
        self._store.write_record(self._fleet, asset, facts, parts, replace)
        self._last_read = None

    def append(self, asset: str, parts: list[Part]) -> None:
        """Call this only just before a commit, because `read` misses these parts until then."""
        self._store.write_record(self._fleet, asset, None, parts, replace=False)

    def delete(self, asset: str) -> None:
        self._records[asset] = Stored(None, [])
        self._store.remove_record(self._fleet, asset)

    def forget_written(self) -> None:
        """Free the copies in memory. They must be committed before they are read again."""
        self._records.clear()
        self._last_read = None
