"""The fleets as HTTP's threads may read them, without holding the agent's loop up."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from wearline.config.fleets import FleetConfig
from wearline.monitor.estimate import Estimates
from wearline.storage.fleet import StoredFleet

_AT_ONCE = 128  # this many assets are read under the lock, which takes milliseconds
# Python's locks are not fair, so a reader must pause or the agent's loop would never get the lock.
_YIELD_SECONDS = 0.0005


def present(fleet: StoredFleet, asset: str) -> Estimates:
    """One asset's estimate, with the advice that holds now."""
    return next(fleet.monitor.current([asset])).at(time.time())


@dataclass(frozen=True)
class FleetView:
    """`lock` guards the fleets against the agent's loop."""

    lock: threading.Lock
    fleets: Callable[[], dict[str, StoredFleet]]
    configs: Callable[[], Sequence[FleetConfig]]

    def config(self, fleet: str) -> FleetConfig | None:
        return next((config for config in self.configs() if config.name == fleet), None)

    def estimates(self) -> Iterator[Estimates]:
        """Yield the estimates of every asset, releasing the lock after each group."""
        now = time.time()
        for fleet in list(self.fleets().values()):
            with self.lock:
                assets = list(fleet.monitor.assets)
            for start in range(0, len(assets), _AT_ONCE):
                with self.lock:
                    found = list(fleet.monitor.current(assets[start : start + _AT_ONCE]))
                yield from (some.at(now) for some in found)
                time.sleep(_YIELD_SECONDS)
