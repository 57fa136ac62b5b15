"""The order in which a plant would have sent a history's readings and events."""

from collections.abc import Sequence

import numpy as np

from wearline.domain.events import KINDS
from wearline.domain.lives import can_end_run
from wearline.domain.readings import Event


def counted_on(
    times: np.ndarray, cuts: np.ndarray, events: Sequence[Event]
) -> tuple[np.ndarray, np.ndarray]:
    """The times of one asset's rows and events, as if its meter had not been reset at the `cuts`."""
    rows, moments = times.astype(float), np.array([event.at for event in events], float)
    ends = times[cuts - 1]
    for cut, end in zip(cuts, ends, strict=True):
        rows[cut:] += end
    run = 0  # Events are matched to the runs in the order of the log.
    for i, at in enumerate(moments.tolist()) if len(cuts) else ():
        run -= run > 0 and i > 0 and events[i - 1].kind == "failed" and at == events[i - 1].at
        ending = run < len(ends) and can_end_run(events[i].kind, at, ends[run])
        moments[i] = ends[:run].sum() + (ends[run] if ending else at)
        run += ending
    return rows, moments


def turns_of(events: Sequence[Event]) -> list[int]:
    """1 for an event that follows the readings of its own time, and −1 for one that goes first.

    Such a reading is the old life's, unless the event only installs.
    """
    endings = {(event.asset, event.at) for event in events if KINDS[event.kind].closes}
    return [
        1 if (event.asset, event.at) in endings or not KINDS[event.kind].opens else -1
        for event in events
    ]
