"""All the stored rows of one asset, which are migrated and exported together."""

import contextlib
from dataclasses import dataclass, field, replace
from typing import Any

from wearline.formats import migrations, versions
from wearline.formats.packing import Damaged, pack_checked, unpack_checked


@dataclass
class AssetRows:
    """An asset's rows as the store holds them: packed, each with its checksum."""

    fleet: str
    asset: str
    checkpoint: bytes | None  # None if the asset is only in the journal so far
    past: list[tuple[int, bytes]]  # the logs of its ended lives, by life
    lives: list[tuple[int, bytes]]  # how each of those lives ended, by life
    facts: bytes | None = None
    record: list[bytes] = field(default_factory=list)
    logbook: list[tuple[str, bytes]] = field(default_factory=list)  # the logbook's entries, by kind

    def check(self) -> None:
        """Raises Damaged if any row has a wrong checksum."""
        logs = [data for _, data in (*self.past, *self.lives, *self.logbook)]
        for data in filter(None, [self.checkpoint, self.facts, *self.record, *logs]):
            unpack_checked(data)

    def upgraded(self, version: int, models: migrations.Models) -> "AssetRows":
        rows = self._with_all_rows(version, models) if version <= max(migrations.ASSET) else self
        if rows.checkpoint and version < versions.STORE:
            with contextlib.suppress(Damaged):  # it is reported when the asset is loaded
                saved = migrations.upgrade_checkpoint(
                    unpack_checked(rows.checkpoint), version, models
                )
                return replace(rows, checkpoint=pack_checked(saved))
        return rows

    def _with_all_rows(self, version: int, models: migrations.Models) -> "AssetRows":
        """Damaged rows go to the record as they are, where they are reported when it is read."""
        damaged: list[bytes] = []

        def whole(data: bytes | None) -> Any:
            with contextlib.suppress(Damaged):
                return data and unpack_checked(data)
            damaged.append(data or b"")
            return None

        old = {
            "checkpoint": whole(self.checkpoint),
            "facts": whole(self.facts),
            "record": list(filter(None, map(whole, self.record))),
            "past": [(life, one) for life, data in self.past if (one := whole(data))],
            "lives": [(life, one) for life, data in self.lives if (one := whole(data))],
        }
        new = migrations.upgrade_asset(old, version, models)
        return replace(
            self,
            checkpoint=pack_checked(new["checkpoint"]) if new["checkpoint"] else self.checkpoint,
            facts=new["facts"] and pack_checked(new["facts"]),
            record=[*map(pack_checked, new["record"]), *damaged],
            past=[(life, pack_checked(one)) for life, one in new["past"]],
            lives=[(life, pack_checked(one)) for life, one in new["lives"]],
        )
