"""The file of `wearline state export`: a msgpack header, then an entry for each asset.

Entries hold the store's own rows with their checksums, in the header's `store_version`.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import IO, Any

import msgpack

from wearline.errors import InputError
from wearline.formats import migrations, versions
from wearline.formats.asset_rows import AssetRows
from wearline.formats.bundle import Bundle, models_of
from wearline.formats.packing import Damaged, pack_checked, unpack_checked

FORMAT = "wearline-state"
MAX_ENTRY_BYTES = 100 * 2**20  # an entry holds one asset's record and all its lives


def write_export(
    file: IO[bytes], fleets: Mapping[str, bytes], count: int, entries: Iterable[AssetRows]
) -> None:
    header = {"format": FORMAT, "version": versions.EXPORT, "store_version": versions.STORE}
    file.write(msgpack.packb(header | {"assets": count, "fleets": fleets}))
    for entry in entries:
        file.write(msgpack.packb(vars(entry)))


def read_export(file: IO[bytes]) -> Iterator[tuple[bytes, AssetRows]]:
    """Yield each asset's rows with its fleet's row, migrated. Raises Damaged for a bad file."""
    documents = _documents(file)
    header = next(documents, None)
    if not (isinstance(header, dict) and header.get("format") == FORMAT):
        raise Damaged("it has no header")
    version = header["version"]
    if version > versions.EXPORT or header.get("store_version", 1) > versions.STORE:
        raise InputError("this export is of a newer format; upgrade Wearline")
    header = migrations.upgrade_export_header(header, version)
    settings = {
        name: migrations.upgrade_store_row(
            unpack_checked(data), header["store_version"], "fleets", name
        )
        for name, data in header["fleets"].items()
    }
    fleets = {name: pack_checked(one) for name, one in settings.items()}
    models = models_of(Bundle.from_bytes(one["bundle"]) for one in settings.values())
    count = 0
    for document in documents:
        entry = AssetRows(**migrations.upgrade_export_entry(document, version))
        entry.check()
        entry = entry.upgraded(header["store_version"], models)
        count += 1
        yield fleets[entry.fleet], entry
    if count != header["assets"]:
        raise Damaged("it is cut short")


def _documents(file: IO[bytes]) -> Iterator[Any]:
    try:
        yield from msgpack.Unpacker(file, max_buffer_size=MAX_ENTRY_BYTES)
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise Damaged("it is not msgpack") from error
