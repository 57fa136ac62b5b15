"""From a burst's spectrum to the verdict on its bearing. Places and speeds are in bins."""

import math
from typing import NamedTuple

import numpy as np

from wearline.domain.schema import FAULTS
from wearline.ingest.waveforms import spectra
from wearline.ingest.waveforms.diagnosis import HARMONICS, Family, Search, verdict
from wearline.ingest.waveforms.lines import find_lines, over_floor
from wearline.ingest.waveforms.shaft import mains, shaft_speeds
from wearline.ingest.waveforms.tones import Tones

LEAST_BAND = 2.5  # times the highest defect frequency, so that a band holds two of its harmonics
_PLAIN_SHARE = 0.25  # A ready spectrum's level is this share of its RMS, as most is the shaft's.


class Examined(NamedTuple):
    families: list[Family]
    named: Family | None
    doubt: str | None  # what else may have made the named family
    speed: float
    envelopes: spectra.Envelopes | None


def examine(
    orders: dict[str, float],
    power: np.ndarray,
    resolution: float,
    turns: float,
    transform: np.ndarray | None,
) -> Examined | None:
    """None if the spectrum does not reach high enough."""
    found = _search(orders, power, resolution, turns, transform)
    if found and found.named and found.envelopes and transform is not None:
        tones, band = Tones(transform, turns), found.envelopes.bands[found.named.view]
        is_own = not found.doubt and tones.are_harmonics(band, found.named.place)
        if not is_own and tones.may_beat(band, found.named.place):
            found = _search(orders, power, resolution, turns, tones.removed())
        if found and found.named and found.envelopes and not found.doubt:
            band = found.envelopes.bands[found.named.view]
            if tones.end_abruptly(band, found.named.place):
                return found._replace(
                    doubt="a few steady tones, as of a gear or a drive, beat so too"
                )
    return found


def _search(
    orders: dict[str, float],
    power: np.ndarray,
    resolution: float,
    turns: float,
    transform: np.ndarray | None,
) -> Examined | None:
    """A ready spectrum has no envelope, so the families are looked for in it as it is."""
    highest = turns * max(orders.values())
    bins = math.ceil((HARMONICS + 0.5) * highest)
    envelopes = None
    if transform is not None:
        envelopes = spectra.envelope_spectra(transform, LEAST_BAND * highest, bins)
    if not (envelopes.bands if envelopes else len(power) >= LEAST_BAND * highest):
        return None
    heights = over_floor(power[None, :bins], 2 * turns)
    lines = plain = find_lines(heights)
    depths = np.sqrt(power[None, :bins] / power.sum()) / _PLAIN_SHARE
    hum = mains((50, 60), resolution)
    if envelopes:
        depths = np.sqrt(envelopes.power)
        heights = over_floor(envelopes.power, 2 * turns)
        heights *= np.arange(heights.shape[1]) < 0.85 * envelopes.widths[:, None]
        lines = find_lines(heights)
    races = [order for fault, order in orders.items() if fault != "cage"]
    speeds = shaft_speeds(turns, plain, lines if envelopes else None, races, hum)
    # A motor's magnetic forces swell twice in each cycle of the mains.
    hum = mains((100, 120), resolution) if envelopes else hum
    search = Search(depths, heights, lines, speeds, hum, orders, bool(envelopes))
    families = [search.family(fault) for fault in FAULTS]
    named = verdict(families)
    return Examined(families, named, named and search.doubt(named), speeds[0].value, envelopes)
