"""The Wearline agent. The public Python API is what `__all__` names."""

from importlib import import_module
from typing import Any

from wearline.version import __version__

# Resolved on first use, so that `wearline --help` loads neither numpy nor numba.
_HOMES = {
    "InputError": "wearline.errors",
    "Monitor": "wearline.monitor.monitor",
    "Readings": "wearline.domain.readings",
    "load_bundle": "wearline.formats.bundle_file",
}

__all__ = ["InputError", "Monitor", "Readings", "__version__", "load_bundle"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'wearline' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
