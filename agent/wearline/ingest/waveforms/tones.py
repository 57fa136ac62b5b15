"""Tells a bearing's impacts from steady tones that beat. Places are in bins.

Gears and a motor's drive give rows of tones. Their envelope swells at the tones' spacing and at its
harmonics, which looks like a fault whenever that spacing is near a defect frequency. Very regular
impacts give a row of tones too, but these are in step, and fade slowly to both sides of a resonance.
"""

import math

import numpy as np

from wearline.ingest.waveforms import spectra
from wearline.ingest.waveforms.lines import off_multiple, over_floor

_TONE = 10.0  # the height over the noise from which a bin belongs to a tone
_LEAST_SHARE = 0.25  # Tones with less of a band's power cannot make its envelope swell much.
_IN_STEP = 2.6  # the kurtosis of the tones' analytic signal; with any phases it is about 2
_LONG_ROW = 12  # tones; a drive or a gear has fewer sidebands
_SAME_TONE = 2.0  # bins
_MOST_HARMONIC = 20  # The spacing is not known well enough to place higher ones.
_BESIDE = (4.5, 8.5)  # spacings from a band's middle, where a resonance still has power
_STEEP = 100.0  # There, one that rings out between two impacts has fallen by less than this.
_LEAST_WINDOW = 0.2  # The window is undone only this far, as it left little of the burst's ends.


class Tones:
    def __init__(self, transform: np.ndarray, turns: float) -> None:
        self._windowed = spectra.windowed(transform)
        self._power = np.abs(self._windowed) ** 2
        self._heights = over_floor(self._power[None], 8 * turns)[0]
        self._is_tone = np.convolve(self._heights > _TONE, np.ones(3), "same") > 0

    def may_beat(self, band: tuple[int, int], spacing: float) -> bool:
        """Whether the band has strong tones that impacts at this spacing do not explain."""
        own = slice(*band)
        power = (self._power * self._is_tone)[own]
        if power.sum() <= _LEAST_SHARE * self._power[own].sum():
            return False
        size = spectra.quick_size(2 * len(power))
        squared = np.abs(np.fft.ifft((self._windowed * self._is_tone)[own], size)) ** 2
        of_window = 35 / 18  # the kurtosis that a Hann window gives to a steady tone
        if np.mean(np.square(squared / squared.mean())) < _IN_STEP * of_window:
            return True
        # A resonance's power falls with the square of the distance, so a tall row must be long.
        tallest = band[0] + int(power.argmax())
        row = np.rint(tallest + spacing * np.arange(-_LONG_ROW, _LONG_ROW + 1)).astype(int)
        is_outside = (row < 0) | (row >= len(self._is_tone))
        length = (self._is_tone.take(row, mode="clip") | is_outside).sum()
        return bool(length < min(math.sqrt(self._heights[tallest] / _TONE), _LONG_ROW))

    def are_harmonics(self, band: tuple[int, int], spacing: float) -> bool:
        """Whether most tones are at whole multiples of the spacing, as sidebands seldom are."""
        power, bins = (self._power * self._is_tone)[slice(*band)], np.arange(*band)
        bins = bins[: len(power)]
        tallest = bins[power.argmax()]
        harmonic = max(round(tallest / spacing), 1)
        if harmonic > _MOST_HARMONIC or abs(tallest - harmonic * spacing) > _SAME_TONE:
            return False
        own = off_multiple(bins, tallest / harmonic) < _SAME_TONE
        return bool(power[own].sum() > power.sum() / 2)

    def end_abruptly(self, band: tuple[int, int], spacing: float) -> bool:
        """Whether the band's power lies in a few spacings, with none of a resonance's skirts."""
        totals, width = np.cumsum(self._power[slice(*band)]), max(int(spacing), 1)
        middle = band[0] + (totals[width:] - totals[:-width]).argmax() + width / 2
        away = (np.arange(len(self._power)) - middle) / spacing
        sides = [(_BESIDE[0] < own) & (own < _BESIDE[1]) for own in (away, -away)]
        skirt = max((self._power[side].mean() for side in sides if side.any()), default=math.inf)
        return bool(self._power[np.abs(away) < 1.5].mean() > _STEEP * skirt)

    def removed(self) -> np.ndarray:
        """The burst's transform without the tones."""
        count = 2 * len(self._windowed)
        rest = np.fft.irfft(self._windowed * ~self._is_tone, count)
        return np.fft.rfft(rest / np.maximum(np.hanning(count + 1)[:-1], _LEAST_WINDOW))
