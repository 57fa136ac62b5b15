"""What each asset's newest burst showed, cut down for the page. It is kept in memory only."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wearline.domain.waveform import Waveform
from wearline.ingest.waveforms.stage import Analysis, Curve

MOST_KEPT = 1000  # bursts of one fleet, which take about 10 MB
_POINTS = 500  # of a curve: about a chart's width in pixels
_SHOWN_HARMONICS = 3.3  # of the highest defect frequency, in an envelope spectrum


class Kept(NamedTuple):
    waveform: Waveform
    time: float
    analysis: Analysis  # without its curves
    spectrum: np.ndarray | None  # [2, points]: Hz and amplitude
    envelope: np.ndarray | None
    arrival: float  # Unix seconds
    earlier: "Kept | None"  # for a burst that shows nothing, the last one that did

    @property
    def is_blank(self) -> bool:
        return self.spectrum is None or self.analysis.problem == "stopped"


def shown_hertz(waveform: Waveform, rpm: float) -> float:
    """How much of an envelope spectrum is worth drawing."""
    orders = waveform.geometry.orders.values() if waveform.geometry else [np.inf]
    return _SHOWN_HARMONICS * max(orders) * rpm / 60


def _thinned(curve: Curve | None, most_hertz: float = np.inf) -> np.ndarray | None:
    """The tallest of each few bins, so that no line is lost."""
    if curve is None:
        return None
    heights = curve.amplitudes[: int(min(len(curve.amplitudes), most_hertz / curve.resolution))]
    few = -(-len(heights) // _POINTS)
    groups = np.pad(heights, (0, -len(heights) % few)).reshape(-1, few)
    bins = groups.argmax(axis=1) + few * np.arange(len(groups))
    return np.array([bins * curve.resolution, heights[bins]], np.float32)


class NewestBursts:
    def __init__(self) -> None:
        self._kept: dict[tuple[str, str], Kept] = {}  # in order of arrival

    def note(
        self,
        asset: str,
        waveform: Waveform,
        time: float,
        analysis: Analysis,
        now: float = -np.inf,
        arrival: float = np.nan,
    ) -> None:
        """Keep the burst, unless the one already kept is newer and is not dated after `now`."""
        if (kept := self.of(asset, waveform.name)) and time < kept.time <= now:
            return
        self._kept.pop((asset, waveform.name), None)
        new = Kept(
            waveform,
            time,
            replace(analysis, spectrum=None, envelope=None),
            _thinned(analysis.spectrum),
            _thinned(analysis.envelope, shown_hertz(waveform, analysis.rpm)),
            arrival,
            None,
        )
        if kept and new.is_blank:
            new = new._replace(earlier=kept.earlier if kept.is_blank else kept)
        self._kept[asset, waveform.name] = new
        if len(self._kept) > MOST_KEPT:
            del self._kept[next(iter(self._kept))]

    def of(self, asset: str, name: str) -> Kept | None:
        return self._kept.get((asset, name))
