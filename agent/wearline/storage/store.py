"""The store's tables, and every query on them. Changes wait for the next `commit`."""

import contextlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from wearline.errors import InputError
from wearline.formats import migrations, versions
from wearline.formats.asset_rows import AssetRows
from wearline.formats.bundle import Bundle, models_of
from wearline.formats.packing import Damaged, pack_checked, unpack_checked
from wearline.formats.saved import AbsentAsset, LifeLog, LifeOutcome, SavedAsset, read_asset
from wearline.storage.database import Database
from wearline.storage.directory import STORE_FILE

# `data` is msgpack with a checksum, but for the outbox's, which is the message itself.
_SCHEMA = (
    "TABLE IF NOT EXISTS notes (key TEXT PRIMARY KEY, data BLOB)",
    "TABLE IF NOT EXISTS fleets (fleet TEXT PRIMARY KEY, data BLOB)",
    "TABLE IF NOT EXISTS assets "
    "(fleet TEXT, asset TEXT, seq INTEGER, data BLOB, PRIMARY KEY (fleet, asset))",
    "TABLE IF NOT EXISTS journal (seq INTEGER PRIMARY KEY, data BLOB)",
    "TABLE IF NOT EXISTS facts (fleet TEXT, asset TEXT, data BLOB, PRIMARY KEY (fleet, asset))",
    "TABLE IF NOT EXISTS records (fleet TEXT, asset TEXT, data BLOB)",
    "INDEX IF NOT EXISTS records_by_asset ON records (fleet, asset)",
    "TABLE IF NOT EXISTS past (fleet TEXT, asset TEXT, life INTEGER, data BLOB)",
    "INDEX IF NOT EXISTS past_by_life ON past (fleet, asset, life)",
    "TABLE IF NOT EXISTS lives "
    "(fleet TEXT, asset TEXT, life INTEGER, data BLOB, UNIQUE (fleet, asset, life))",
    "INDEX IF NOT EXISTS lives_by_fleet ON lives (fleet)",
    "TRIGGER IF NOT EXISTS forget_life AFTER DELETE ON lives BEGIN "
    "DELETE FROM past WHERE fleet = old.fleet AND asset = old.asset AND life = old.life; END",
    "TABLE IF NOT EXISTS outbox "
    "(id INTEGER PRIMARY KEY AUTOINCREMENT, topic TEXT, retain INTEGER, data BLOB)",
    "TABLE IF NOT EXISTS logbook (fleet TEXT, asset TEXT, kind TEXT, data BLOB)",
    "INDEX IF NOT EXISTS logbook_by_asset ON logbook (fleet, asset, kind)",
    "TABLE IF NOT EXISTS notifications (id INTEGER PRIMARY KEY, target TEXT, data BLOB)",
)
_OF_ASSET = "WHERE fleet = ? AND asset = ?"

Checkpoint = SavedAsset | AbsentAsset


class Store:
    def __init__(self, database: Database) -> None:
        self._db = database
        self.commit, self.close = database.commit, database.close
        self.discard_queued = database.discard_queued
        self.damaged: Counter[str] = Counter()  # rows that were passed over, by table

    @classmethod
    @contextlib.contextmanager
    def opening(
        cls,
        folder: Path,
        read_only: bool = False,
        bundles: Iterable[Bundle] = (),
        alive: Callable[[], None] = lambda: None,
        keep_format: bool = False,
    ) -> Iterator["Store"]:
        """Create or migrate the store, in one transaction with the caller's block. It stays open.

        `bundles` are the config's, which imported assets of format 1 may need to be migrated.
        """
        if read_only and not (folder / STORE_FILE).exists():
            raise InputError(f"{folder}: no agent has kept its state here")
        store = cls(Database(folder / STORE_FILE, read_only))
        with store._db.opening(versions.STORE, keep_format) as version:
            if version < versions.STORE or not read_only:  # so a new table needs no new version
                for statement in _SCHEMA:
                    store._db.query(f"CREATE {statement}")
            if version < versions.STORE:
                store._migrate(version, bundles, alive)
            yield store

    def _migrate(self, version: int, bundles: Iterable[Bundle], alive: Callable[[], None]) -> None:
        for table in ("fleets", "notes", "journal"):
            for row, key, content in self._rows_to_migrate(table, alive):
                self._update(table, row, migrations.upgrade_store_row(content, version, table, key))
        if version > max(migrations.ASSET):  # of an asset's rows, only the checkpoint has changed
            for row, _, content in self._rows_to_migrate("assets", alive):
                self._update("assets", row, migrations.upgrade_checkpoint(content, version))
        else:
            stored = (Bundle.from_bytes(one["bundle"]) for one in self.fleets().values())
            models = models_of([*bundles, *stored])
            keys = "SELECT fleet, asset FROM assets UNION SELECT fleet, asset FROM past"
            for key in self._db.query(keys).fetchall():
                self._replace_rows(self.asset_rows(*key).upgraded(version, models))
                self.commit()
                alive()
        self._db.query(f"PRAGMA user_version={versions.STORE}")

    def _rows_to_migrate(self, table: str, alive: Callable[[], None]) -> Iterator[tuple[Any, ...]]:
        """Yield each row's id, key and content. A damaged row is left for its reader to report."""
        for (row,) in self._db.query(f"SELECT rowid FROM {table}").fetchall():
            key, *_, data = self._db.query(f"SELECT * FROM {table} WHERE rowid = ?", row).fetchone()
            with contextlib.suppress(Damaged):
                yield row, key, unpack_checked(data)
            alive()

    def _update(self, table: str, row: int, content: Any) -> None:
        self._db.query(f"UPDATE {table} SET data = ? WHERE rowid = ?", pack_checked(content), row)

    def _whole(self, table: str, rows: Iterable[tuple[bytes]]) -> list[Any]:
        """The contents of those that are not damaged."""
        found = []
        for (data,) in rows:
            try:
                found.append(unpack_checked(data))
            except Damaged:
                self.damaged[table] += 1
        return found

    def take_bytes_written(self) -> int:
        written, self._db.bytes_written = self._db.bytes_written, 0
        return written

    def note(self, key: str, default: Any = None) -> Any:
        found = self._whole("notes", self._db.query("SELECT data FROM notes WHERE key = ?", key))
        return found[0] if found else default

    def set_note(self, key: str, content: Any) -> None:
        self._db.queue("REPLACE INTO notes VALUES (?, ?)", key, pack_checked(content))

    # Each fleet's settings.

    def fleets(self) -> dict[str, Any]:
        return {name: unpack_checked(data) for name, data in self.fleet_rows().items()}

    def set_fleet(self, fleet: str, settings: Any) -> None:
        self._db.queue("REPLACE INTO fleets VALUES (?, ?)", fleet, pack_checked(settings))

    # Checkpoints, each with the last journal entry that it includes.

    def checkpoints(self, fleet: str) -> Iterator[tuple[str, int, Checkpoint | None]]:
        """None for one that is damaged."""
        query = "SELECT asset, seq, data FROM assets WHERE fleet = ? ORDER BY rowid"
        for asset, seq, data in self._db.query(query, fleet):
            yield asset, seq, next(map(read_asset, self._whole("assets", [(data,)])), None)

    def checkpoint(self, fleet: str, asset: str) -> Checkpoint | None:
        rows = self._db.query(f"SELECT data FROM assets {_OF_ASSET}", fleet, asset)
        return next(map(read_asset, self._whole("assets", rows)), None)

    def fleets_with_assets(self) -> list[str]:
        return [fleet for (fleet,) in self._db.query("SELECT DISTINCT fleet FROM assets")]

    def last_seq(self) -> int:
        query = "SELECT max(seq) FROM (SELECT seq FROM assets UNION ALL SELECT seq FROM journal)"
        return max(self.note("seq", 0), self._db.query(query).fetchone()[0] or 0)

    def set_checkpoints(
        self, fleet: str, assets: Sequence[str], seq: int, save: Callable[[str], Checkpoint | None]
    ) -> None:
        """`save` is called at the commit."""

        def rows() -> Iterator[tuple[Any, ...]]:
            for asset in assets:
                if saved := save(asset):
                    yield fleet, asset, seq, pack_checked(vars(saved))

        self._db.queue_many("REPLACE INTO assets VALUES (?, ?, ?, ?)", rows)

    def remove_checkpoint(self, fleet: str, asset: str) -> None:
        self._db.queue(f"DELETE FROM assets {_OF_ASSET}", fleet, asset)

    # The journal.

    def has_journal(self) -> bool:
        return self._db.query("SELECT 1 FROM journal").fetchone() is not None

    def journal(self) -> Iterator[tuple[int, Any]]:
        for seq, data in self._db.query("SELECT seq, data FROM journal ORDER BY seq"):
            yield from ((seq, entry) for entry in self._whole("journal", [(data,)]))

    def add_to_journal(self, seq: int, entry: Any) -> int:
        """Returns its size."""
        self._db.queue("INSERT INTO journal VALUES (?, ?)", seq, data := pack_checked(entry))
        return len(data)

    def trim_journal(self, before: int) -> None:
        self._db.queue("DELETE FROM journal WHERE seq < ?", before)

    # Records: an asset's facts, and its readings in parts.

    def record(self, fleet: str, asset: str) -> tuple[Any, list[Any], int]:
        """The facts or None, the parts, and how many rows were damaged."""
        before = self.damaged.total()
        facts, parts = (
            self._whole(
                table,
                self._db.query(
                    f"SELECT data FROM {table} {_OF_ASSET} ORDER BY rowid", fleet, asset
                ),
            )
            for table in ("facts", "records")
        )
        return facts[0] if facts else None, parts, self.damaged.total() - before

    def write_record(
        self, fleet: str, asset: str, facts: Any, parts: list[Any], replace: bool
    ) -> None:
        if replace:
            self._db.queue(f"DELETE FROM records {_OF_ASSET}", fleet, asset)
        if facts is not None:
            self._db.queue("REPLACE INTO facts VALUES (?, ?, ?)", fleet, asset, pack_checked(facts))
        for part in parts:
            self._db.queue("INSERT INTO records VALUES (?, ?, ?)", fleet, asset, pack_checked(part))

    def remove_record(self, fleet: str, asset: str) -> None:
        for table in ("facts", "records"):
            self._db.queue(f"DELETE FROM {table} {_OF_ASSET}", fleet, asset)

    # Ended lives, for `history export`: how they ended, and their logs.

    def ended_lives(self, fleet: str) -> Iterator[tuple[str, int, LifeOutcome, list[LifeLog]]]:
        logs = f"SELECT data FROM past {_OF_ASSET} AND life = ? ORDER BY rowid"
        for asset, life, data in self._db.query(
            "SELECT asset, life, data FROM lives WHERE fleet = ?", fleet
        ):
            parts = self._whole("past", self._db.query(logs, fleet, asset, life))
            for outcome in self._whole("lives", [(data,)]):
                yield asset, life, LifeOutcome(**outcome), [LifeLog(**part) for part in parts]

    def end_life(
        self, fleet: str, asset: str, life: int, outcome: LifeOutcome, log: LifeLog, keep: int
    ) -> None:
        """Past the fleet's last `keep` lives, the oldest go, with their logs."""
        self._db.queue(f"DELETE FROM lives {_OF_ASSET} AND life = ?", fleet, asset, life)
        for table, content in (("lives", outcome), ("past", log)):
            row = fleet, asset, life, pack_checked(vars(content))
            self._db.queue(f"INSERT INTO {table} VALUES (?, ?, ?, ?)", *row)
        self._db.queue(
            "DELETE FROM lives WHERE rowid IN "
            "(SELECT rowid FROM lives WHERE fleet = ? ORDER BY rowid DESC LIMIT -1 OFFSET ?)",
            fleet,
            keep,
        )

    def remove_lives(self, fleet: str, asset: str, since: int) -> None:
        self._db.queue(f"DELETE FROM lives {_OF_ASSET} AND life >= ?", fleet, asset, since)

    # The logbook: each asset's last alerts and events.

    def logbook(self, fleet: str, asset: str, kinds: Sequence[str]) -> list[Any]:
        marks = ", ".join("?" * len(kinds))
        query = f"SELECT data FROM logbook {_OF_ASSET} AND kind IN ({marks}) ORDER BY rowid"
        return self._whole("logbook", self._db.query(query, fleet, asset, *kinds))

    def add_to_logbook(self, fleet: str, asset: str, kind: str, content: Any, keep: int) -> None:
        key = fleet, asset, kind
        self._db.queue("INSERT INTO logbook VALUES (?, ?, ?, ?)", *key, pack_checked(content))
        self._db.queue(
            f"DELETE FROM logbook WHERE rowid IN (SELECT rowid FROM logbook {_OF_ASSET} "
            "AND kind = ? ORDER BY rowid DESC LIMIT -1 OFFSET ?)",
            *key,
            keep,
        )

    def remove_logbook(self, fleet: str, asset: str) -> None:
        self._db.queue(f"DELETE FROM logbook {_OF_ASSET}", fleet, asset)

    # The outbox.

    def outbox(self, after: int, most: int) -> list[tuple[int, str, bytes, int]]:
        query = "SELECT id, topic, data, retain FROM outbox WHERE id > ? ORDER BY id LIMIT ?"
        return self._db.query(query, after, most).fetchall()

    def outbox_size(self) -> int:
        return self._db.query("SELECT count(*) FROM outbox").fetchone()[0]

    def add_to_outbox(self, topic: str, payload: bytes, retain: bool) -> None:
        statement = "INSERT INTO outbox (topic, retain, data) VALUES (?, ?, ?)"
        self._db.queue(statement, topic, retain, payload)

    def remove_from_outbox(self, ids: Sequence[int]) -> None:
        self._db.queue_many("DELETE FROM outbox WHERE id = ?", lambda: zip(ids))

    def trim_outbox(self, through: int) -> None:
        self._db.queue("DELETE FROM outbox WHERE id <= ?", through)

    # Notifications that wait, by their targets' keys.

    def notifications(self, target: str) -> Iterator[tuple[int, Any]]:
        query = "SELECT id, data FROM notifications WHERE target = ? ORDER BY id"
        for row, data in self._db.query(query, target):
            if found := self._whole("notifications", [(data,)]):
                yield row, found[0]
            else:
                self.remove_notifications([row])

    def notified_targets(self) -> list[str]:
        return [key for (key,) in self._db.query("SELECT DISTINCT target FROM notifications")]

    def last_notification(self) -> int:
        return self._db.query("SELECT max(id) FROM notifications").fetchone()[0] or 0

    def add_notification(self, row: int, target: str, content: Any) -> None:
        statement = "INSERT INTO notifications VALUES (?, ?, ?)"
        self._db.queue(statement, row, target, pack_checked(content))

    def move_notifications(self, old: str, new: str) -> None:
        self._db.queue("UPDATE notifications SET target = ? WHERE target = ?", new, old)

    def remove_notifications(self, rows: Sequence[int]) -> None:
        self._db.queue_many("DELETE FROM notifications WHERE id = ?", lambda: zip(rows))

    # Whole assets, as the rows that an export holds.

    def fleet_rows(self) -> dict[str, bytes]:
        return dict(self._db.query("SELECT fleet, data FROM fleets").fetchall())

    def asset_keys(self) -> list[tuple[str, str]]:
        return self._db.query("SELECT fleet, asset FROM assets").fetchall()

    def asset_rows(self, fleet: str, asset: str) -> AssetRows:
        def rows(table: str, columns: str = "data") -> list[Any]:
            query = f"SELECT {columns} FROM {table} {_OF_ASSET} ORDER BY rowid"
            found = self._db.query(query, fleet, asset).fetchall()
            return found if "," in columns else [data for (data,) in found]

        checkpoint, facts = (next(iter(rows(table)), None) for table in ("assets", "facts"))
        past, lives = rows("past", "life, data"), rows("lives", "life, data")
        record, logbook = rows("records"), rows("logbook", "kind, data")
        return AssetRows(fleet, asset, checkpoint, past, lives, facts, record, logbook)

    def set_asset_rows(self, rows: AssetRows, fleet_row: bytes) -> None:
        self.remove_asset(rows.fleet, rows.asset)
        self._db.queue("INSERT OR IGNORE INTO fleets VALUES (?, ?)", rows.fleet, fleet_row)
        self._db.queue("INSERT INTO assets VALUES (?, ?, 0, NULL)", rows.fleet, rows.asset)
        for life, _ in rows.lives:
            self._db.queue("INSERT INTO lives VALUES (?, ?, ?, NULL)", rows.fleet, rows.asset, life)
        for entry in rows.logbook:
            self._db.queue(
                "INSERT INTO logbook VALUES (?, ?, ?, ?)", rows.fleet, rows.asset, *entry
            )
        self._replace_rows(rows)

    def _replace_rows(self, rows: AssetRows) -> None:
        """Checkpoints and lives stay in their places, which are their order."""
        key, queue = (rows.fleet, rows.asset), self._db.queue
        queue(f"UPDATE assets SET data = ? {_OF_ASSET}", rows.checkpoint, *key)
        for life, data in rows.lives:
            queue(f"UPDATE lives SET data = ? {_OF_ASSET} AND life = ?", data, *key, life)
        queue(f"DELETE FROM past {_OF_ASSET}", *key)
        self.remove_record(*key)
        for life, data in rows.past:
            queue("INSERT INTO past VALUES (?, ?, ?, ?)", *key, life, data)
        for table, own in (("facts", filter(None, [rows.facts])), ("records", rows.record)):
            for data in own:
                queue(f"INSERT INTO {table} VALUES (?, ?, ?)", *key, data)

    def remove_asset(self, fleet: str, asset: str) -> None:
        for table in ("assets", "lives", "past", "facts", "records", "logbook"):
            self._db.queue(f"DELETE FROM {table} {_OF_ASSET}", fleet, asset)
