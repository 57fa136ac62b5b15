"""Every migration of every format. Each takes plain content one version on.

A migration spells out the old layout itself and imports nothing that may change, so it never
needs to be touched again.
"""

from collections.abc import Callable, Mapping
from typing import Any

from wearline.formats import versions
from wearline.formats.migrations import asset_1, baseline_2, checkpoint_2, export_1, store_1

# By id, the model's name and stored params of each bundle that a saved asset may belong to.
Models = Mapping[str, tuple[str, Any]]

# Each by the version that it starts from. A version with no entry needs no change, because all
# that was added after it has a default.
_BUNDLE: dict[int, Callable[[Any], Any]] = {2: baseline_2.upgrade_bundle}
_STORE_ROW = {1: store_1.upgrade_row}
ASSET = {1: asset_1.upgrade}
_CHECKPOINT = {2: checkpoint_2.upgrade}
_EXPORT_HEADER = {1: export_1.upgrade_header}
_EXPORT_ENTRY = {1: export_1.upgrade_entry}


def upgrade_bundle(content: Any, version: int) -> Any:
    return _upgrade(_BUNDLE, content, version, versions.BUNDLE)


def upgrade_store_row(content: Any, version: int, table: str, key: Any) -> Any:
    """A row that is no one asset's. `key` is its first column."""
    return _upgrade(_STORE_ROW, content, version, versions.STORE, table, key)


def upgrade_asset(rows: dict[str, Any], version: int, models: Models) -> dict[str, Any]:
    """The contents of all of an asset's rows, by the names in `AssetRows`."""
    return _upgrade(ASSET, rows, version, versions.STORE, models)


def upgrade_checkpoint(content: Any, version: int, models: Models) -> Any:
    """It follows `upgrade_asset`, for the versions that changed no other row of an asset."""
    return _upgrade(_CHECKPOINT, content, version, versions.STORE, models)


def upgrade_export_header(content: Any, version: int) -> Any:
    return _upgrade(_EXPORT_HEADER, content, version, versions.EXPORT)


def upgrade_export_entry(content: Any, version: int) -> Any:
    return _upgrade(_EXPORT_ENTRY, content, version, versions.EXPORT)


def _upgrade(steps: Mapping[int, Any], content: Any, old: int, new: int, *context: Any) -> Any:
    for version in range(old, new):
        content = steps[version](content, *context) if version in steps else content
    return content
