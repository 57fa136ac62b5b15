"""One SQLite file, whose changes are queued and committed together."""

import contextlib
import re
import sqlite3
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from wearline.errors import InputError
from wearline.formats.packing import Damaged

_PRAGMAS = (
    "journal_mode=WAL",
    "synchronous=FULL",  # an acknowledged reading must outlast a power cut
    "journal_size_limit=8388608",  # twice what SQLite fills between its checkpoints
    "cache_size=-512",  # KiB; most pages are written once and not read again
    "secure_delete=OFF",  # Debian's SQLite would write zeros over every trimmed journal entry
)
_CORRUPT = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
_TEMPORARY = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_BUSY)
_NO_ACCESS = (sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN)
# A row whose number has changed can still be read, so its table can be made anew.
_MENDABLE = re.compile(r"ok|\*\*\* in database main \*\*\*|.*Rowid -?\d+ out of order")

Rows = Callable[[], Iterable[tuple[Any, ...]]]


class CannotWrite(OSError):
    """Nothing was committed, and the changes are still queued."""


class Unreadable(InputError):
    """The store is not damaged, but this release failed to load it, so it must be left as it is."""


def _sqlite_code(error: BaseException) -> int:
    return (getattr(error, "sqlite_errorcode", None) or 0) & 0xFF


class Database:
    def __init__(self, path: Path, read_only: bool) -> None:
        self.path, self.read_only, self.bytes_written = path, read_only, 0
        self._queue: list[tuple[str, Rows]] = []
        self._opening = self._is_copy = False
        try:
            self._db = _connect(path.resolve().as_uri() + ("?mode=ro" if read_only else ""))
        except sqlite3.Error as error:
            raise InputError(f"{path}: cannot open the state: {error}") from error

    @contextlib.contextmanager
    def opening(self, newest_version: int) -> Iterator[int]:
        """Yield the file's version, and make one transaction of all commits inside the block.

        On any error the file is closed unchanged.
        """
        try:
            version = self._begin(newest_version)
            self._opening = True
            yield version
            self._opening = False
            if not self.read_only:
                self._db.execute("COMMIT")
        except BaseException as error:
            verdict = self._classify(error)
            self._abandon(is_damaged=isinstance(verdict, Damaged))
            if verdict is error:
                raise
            raise verdict from error

    def _begin(self, newest_version: int) -> int:
        if self.read_only:
            self._db.execute("BEGIN")  # read one snapshot, while an agent may go on writing
        version = self.query("PRAGMA user_version").fetchone()[0]
        if version > newest_version:
            raise InputError(
                f"{self.path}: the state has format version {version}, newer than this release "
                f"reads ({newest_version}); upgrade Wearline"
            )
        for (found,) in self.query("PRAGMA quick_check(10)").fetchall():
            if faults := [line for line in found.splitlines() if not _MENDABLE.fullmatch(line)]:
                raise Damaged(faults[0])
        if version < 1 and self.query("SELECT 1 FROM sqlite_master").fetchone():
            raise Damaged("it is not a Wearline store")
        if not self.read_only:
            for pragma in _PRAGMAS:
                self._db.execute(f"PRAGMA {pragma}")
            self._db.execute("BEGIN IMMEDIATE")
        return version

    def make_changeable(self) -> None:
        """If the file must not change, go on with a temporary copy of it."""
        if self.read_only and not self._is_copy:
            with contextlib.closing(self._db) as original:
                self._db, self._is_copy = _connect(""), True
                original.backup(self._db)
            self._db.execute("BEGIN")

    @contextlib.contextmanager
    def any_text(self) -> Iterator[None]:
        """Within this, a text that is no longer UTF-8 raises no error."""
        self._db.text_factory = lambda data: data.decode(errors="replace")
        try:
            yield
        finally:
            self._db.text_factory = str

    def _classify(self, error: BaseException) -> BaseException:
        """Tell a full disk, a lack of access, a damaged file and a bug of this release apart."""
        is_classified = isinstance(error, Damaged | CannotWrite | InputError)
        if is_classified or not isinstance(error, Exception):
            return error
        if _sqlite_code(error) in _TEMPORARY:
            return CannotWrite(f"{self.path}: {error}")
        if _sqlite_code(error) in _NO_ACCESS:
            return InputError(f"{self.path}: cannot open the state: {error}")
        if _sqlite_code(error) in _CORRUPT or self._fails_full_check():
            return Damaged(str(error))
        return Unreadable(
            f"{self.path}: the state is whole, but this release cannot load it "
            f"({type(error).__name__}: {error}). It was left as it was: go back to the release "
            "that wrote it, or move it away to start afresh"
        )

    def _fails_full_check(self) -> bool:
        """A garbled key in a store of an earlier release shows only in SQLite's full check."""
        try:
            self._db.rollback()
            return self.query("PRAGMA integrity_check(1)").fetchone()[0] != "ok"
        except UnicodeError:  # SQLite's error message quotes a schema that is not valid text
            return True
        except sqlite3.Error as error:
            return _sqlite_code(error) in _CORRUPT

    def copy_to(self, path: Path) -> None:
        """Copy the file as it stood at one commit, while an agent may go on writing. Then close it."""
        try:
            with contextlib.closing(sqlite3.connect(path)) as copy:
                self._db.backup(copy)
        except sqlite3.Error as error:
            raise self._classify(error) from error
        finally:
            self._db.close()

    def query(self, statement: str, *values: Any) -> sqlite3.Cursor:
        return self._db.execute(statement, values)

    def queue(self, statement: str, *values: Any) -> None:
        self._queue.append((statement, lambda: [values]))

    def queue_many(self, statement: str, rows: Rows) -> None:
        """`rows` is called during the commit, so that a whole fleet is never in memory twice."""
        self._queue.append((statement, rows))

    def discard_queued(self) -> None:
        self._queue.clear()

    def commit(self) -> None:
        if self._opening:
            self._run_queue()
        elif self._queue:
            try:
                self._db.execute("BEGIN IMMEDIATE")
                self._run_queue()
                self._db.execute("COMMIT")
            except sqlite3.OperationalError as error:
                if _sqlite_code(error) not in (*_TEMPORARY, *_NO_ACCESS):
                    raise
                with contextlib.suppress(sqlite3.OperationalError):
                    self._db.rollback()
                    self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)")  # this may free disk space
                raise CannotWrite(str(error)) from error
        self._queue.clear()

    def _run_queue(self) -> None:
        for statement, rows in self._queue:
            self._db.executemany(statement, map(self._counted, rows()))

    def _counted(self, row: tuple[Any, ...]) -> tuple[Any, ...]:
        self.bytes_written += len(row[-1]) if row and isinstance(row[-1], bytes) else 0
        return row

    def close(self) -> None:
        self._db.close()

    def _abandon(self, is_damaged: bool) -> None:
        """Close the file. That deletes the write-ahead log, so put it back if it shows damage."""
        log = self.path.with_name(f"{self.path.name}-wal")
        content = log.read_bytes() if is_damaged and log.exists() else None
        self._db.close()
        if content is not None and not log.exists():
            log.write_bytes(content)


def _connect(address: str) -> sqlite3.Connection:
    return sqlite3.connect(address, uri=True, isolation_level=None, check_same_thread=False)
