"""`/api/assets/<fleet>/<asset>/spectrum`: the newest burst of each of an asset's waveforms."""

import math
from typing import Any

import numpy as np

from wearline.ingest.waveforms.newest import Kept
from wearline.ingest.waveforms.summary import summary
from wearline.monitor.estimate import iso_time
from wearline.monitor.span import is_of_this_life
from wearline.storage.fleet import StoredFleet


def spectra(fleet: StoredFleet, asset: str, _query: dict[str, str]) -> dict[str, Any]:
    schema = fleet.settings.bundle.schema

    def own(kept: Kept | None) -> Kept | None:
        is_own = kept and is_of_this_life(fleet.monitor, asset, kept.time, kept.arrival)
        return kept if is_own else None

    found = filter(None, (own(fleet.bursts.of(asset, one.name)) for one in schema.waveforms))
    wall = schema.clock == "wall"
    return {"waveforms": [_described(own(one.earlier) or one, one, wall) for one in found]}


def _described(kept: Kept, newest: Kept, wall: bool) -> dict[str, Any]:
    """The figures are those of the last burst that had any, and the problem is the newest's."""
    return {
        "waveform": kept.waveform.name,
        "time": None if math.isnan(kept.time) else kept.time,
        "date": iso_time(kept.time if wall else kept.arrival),
        "is_newest": kept is newest,
        **summary(kept.waveform, kept.analysis),
        "problem": newest.analysis.problem,
        "cause": newest.analysis.cause,
        "spectrum": _curve(kept.spectrum),
        "envelope": _curve(kept.envelope),
    }


def _curve(points: np.ndarray | None) -> dict[str, list[float]] | None:
    if points is None:
        return None
    hertz, amplitudes = ([float(f"{value:.5g}") for value in row] for row in points.tolist())
    return {"hz": hertz, "amplitude": amplitudes}
