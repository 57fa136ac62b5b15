"""Putting history into a stopped agent's state."""

import contextlib
import time
from collections.abc import Callable, Collection, Iterator
from typing import Any

import numpy as np

from wearline.config import Config
from wearline.errors import InputError
from wearline.formats.packing import Damaged
from wearline.monitor.events import import_history
from wearline.monitor.outcomes import Report
from wearline.runtime.startup import load_state
from wearline.storage.directory import lock

_COMMIT_SECONDS = 1.0  # each commit syncs the disk, and what waits for it is in memory


@contextlib.contextmanager
def importing(
    config: Config, fleet_name: str, assets: Collection[str]
) -> Iterator[Callable[..., tuple[Report, np.ndarray]]]:
    """Yield `import_history` for the fleet. Its standing alerts go out at the next start."""
    with lock(config.state_dir):
        try:
            state = load_state(config, lambda: None)
        except Damaged as error:
            raise InputError(f"{config.state_dir}: the state is damaged ({error})") from error
        with contextlib.closing(state.store):
            fleet, last_commit = state.fleets[fleet_name], time.monotonic()
            known = sum(len(one.monitor.assets) for one in state.fleets.values())
            if (total := known + len(set(assets) - fleet.monitor.assets)) > config.max_assets:
                raise InputError(f"that would make {total:,} assets; raise limits.max_assets")

            def add(*arguments: Any) -> tuple[Report, np.ndarray]:
                nonlocal last_commit
                report, results = import_history(fleet.monitor, *arguments)
                state.note_report(fleet, report)
                if time.monotonic() - last_commit > _COMMIT_SECONDS:
                    state.commit_for_later()
                    last_commit = time.monotonic()
                return report, results

            state.commit_for_later()
            yield add
            state.commit_for_later()
