"""Moving assets between agents, and handing their lives back to the trainer."""

import contextlib
import csv
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

import msgpack
import numpy as np

from wearline.errors import InputError
from wearline.features import cursor as c
from wearline.monitor import table as t
from wearline.monitor.estimates import iso_time
from wearline.service.kept import KeptFleet
from wearline.service.ledger import Ledger
from wearline.service.store import Damaged, Store, lock, unseal
from wearline.spreadsheet import as_text

FORMAT, FORMAT_VERSION = "wearline-state", 1

Choice = Callable[[str, str], bool]  # by fleet and asset


def shard_of(asset: str, shards: int) -> int:
    """As NATS's `partition` function has it: FNV-1a over the topic levels, end to end."""
    digest = 0x811C9DC5
    for byte in asset.replace("/", "").encode():
        digest = (digest ^ byte) * 0x01000193 & 0xFFFFFFFF
    return digest % shards


@contextlib.contextmanager
def opened(folder: Path, read_only: bool = False) -> Iterator[Ledger]:
    """For reading, even beside a running agent; else locked, with the journal folded in."""
    try:
        held = contextlib.nullcontext() if read_only else lock(folder)
        with held, contextlib.closing(Store(folder, read_only)) as store:
            ledger = Ledger(store)
            ledger.recover(every_fleet=read_only)
            if not read_only:
                ledger.save_all()
            yield ledger
    except Damaged as error:
        raise InputError(f"{folder}: the state is damaged ({error})") from error


def export_state(store: Store, chosen: Choice, file: IO[bytes]) -> list[tuple[str, str]]:
    keys = [key for key in store.rows("SELECT fleet, asset FROM assets").fetchall() if chosen(*key)]
    fleets = dict(store.rows("SELECT fleet, data FROM fleets").fetchall())
    file.write(
        msgpack.packb(
            {"format": FORMAT, "version": FORMAT_VERSION, "assets": len(keys), "fleets": fleets}
        )
    )
    for key in keys:
        where = "WHERE fleet = ? AND asset = ? ORDER BY rowid"
        record = store.rows(f"SELECT data FROM assets {where}", *key).fetchone()[0]
        logs = [
            store.rows(f"SELECT life, data FROM {table} {where}", *key).fetchall()
            for table in ("past", "lives")
        ]
        file.write(msgpack.packb([*key, record, *logs]))
    return keys


def remove_asset(store: Store, fleet: str, asset: str) -> None:
    for table in ("assets", "lives", "past"):
        store.queue(f"DELETE FROM {table} WHERE fleet = ? AND asset = ?", fleet, asset)


def _progress(record: dict[str, Any]) -> tuple[float, float]:
    return (
        (record["retired"][0], np.inf)
        if "retired" in record
        else tuple(record["clocks"][[t.LIFE, t.ACCEPTED]])
    )


def import_state(store: Store, chosen: Choice, path: Path) -> tuple[int, int]:
    """How many assets were taken, and how many were passed over as this agent is further on."""
    taken = behind = seen = 0
    try:
        with path.open("rb") as file:
            entries = msgpack.Unpacker(file)
            header = next(entries)
            if header["format"] != FORMAT or header["version"] > FORMAT_VERSION:
                raise InputError(f"{path}: this export is of a newer format; upgrade Wearline")
            for fleet, asset, record, past, lives in entries:
                seen += 1
                if not chosen(fleet, asset):
                    continue
                for _, data in [*past, *lives, (0, header["fleets"][fleet])]:
                    unseal(data)
                own = store.rows(
                    "SELECT data FROM assets WHERE fleet = ? AND asset = ?", fleet, asset
                ).fetchone()
                if _progress(unseal(record)) < (_progress(unseal(own[0])) if own else (0, 0)):
                    behind += 1
                    continue
                remove_asset(store, fleet, asset)
                store.queue(
                    "INSERT OR IGNORE INTO fleets VALUES (?, ?)", fleet, header["fleets"][fleet]
                )
                store.queue("INSERT INTO assets VALUES (?, ?, 0, ?)", fleet, asset, record)
                for table, rows in (("past", past), ("lives", lives)):
                    for row in rows:
                        store.queue(f"INSERT INTO {table} VALUES (?, ?, ?, ?)", fleet, asset, *row)
                taken += 1
            if seen != header["assets"]:
                raise Damaged("cut short")
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from error
    except InputError:
        raise
    except (
        Damaged,
        ValueError,
        TypeError,
        KeyError,
        StopIteration,
        msgpack.UnpackException,
    ) as error:
        raise InputError(f"{path}: not a whole export of Wearline's state") from error
    store.commit()
    return taken, behind


def _lives(fleet: KeptFleet, store: Store) -> Iterator[tuple[str, int, np.ndarray, dict[str, Any]]]:
    """Each life's asset, number, readings by age, and outcome."""
    for asset, life, data in store.rows(
        "SELECT asset, life, data FROM lives WHERE fleet = ?", fleet.name
    ):
        yield asset, life, fleet.stored_past(asset, life).readings, unseal(data)
    monitor = fleet.monitor
    for asset, slot in monitor.table.slots.items():
        marks, shift = monitor.view(slot).marks[0], monitor.table.arrays.clocks[slot, t.SHIFT]
        monitor.engine.settle_window(slot)  # in memory alone
        outcome = {
            "age": marks[c.AGE] * monitor.bundle.step,
            "failed": False,
            "origin": marks[c.ORIGIN] - shift,
        }
        yield asset, fleet.life(asset), fleet.past(asset).readings, outcome


def export_history(fleet: KeptFleet, store: Store, file: IO[str]) -> int:
    """Each life is an asset of its own in the file, with idle time taken out. Returns how many."""
    schema, writer, count = fleet.watch.bundle.schema, csv.writer(file, lineterminator="\n"), 0
    header = [
        schema.asset_column or "asset",
        schema.time_column,
        *schema.columns,
        schema.failed_column or "failed",
    ]
    writer.writerow(map(as_text, header))
    for asset, life, readings, outcome in _lives(fleet, store):
        rows = readings.tolist()
        if rows and outcome["age"] > rows[-1][0] * (1 + 1e-9):
            rows.append([outcome["age"]] + [np.nan] * len(schema.columns))
        count += bool(rows)
        for number, (age, *values) in enumerate(rows, 1):
            wall = schema.clock == "wall"
            time = (
                iso_time(outcome["origin"] + age * schema.ticks_per_unit) if wall else f"{age:.12g}"
            )
            cells = ["" if value != value else f"{value:.7g}" for value in values]
            failed = outcome["failed"] and number == len(rows)
            writer.writerow(
                [
                    as_text(asset if life == 1 else f"{asset} (life {life})"),
                    time,
                    *cells,
                    int(failed),
                ]
            )
    return count
