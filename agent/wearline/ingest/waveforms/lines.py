"""The lines of a spectrum, each with its height over the noise beside it. Places are in bins."""

import math
from typing import NamedTuple

import numpy as np

_LEAST_BLOCK = 48  # bins behind one estimate of the floor
_LEAST_HEIGHT = 2.0
_MOST_HEIGHT = 1e8  # Heights are capped, because a synthetic signal has no noise.
_FINE = 4  # cells of a `Grid` to a bin
_NEAR = 2  # cells; noise moves a weak line by up to half a bin


class Lines(NamedTuple):
    views: np.ndarray  # which of the spectra each is in
    places: np.ndarray
    heights: np.ndarray

    def where(self, kept: np.ndarray) -> "Lines":
        return Lines(self.views[kept], self.places[kept], self.heights[kept])


def over_floor(power: np.ndarray, block: float) -> np.ndarray:
    """[views, bins] over the local mean of the noise, so that noise exceeds h with chance exp(−h)."""
    bins = power.shape[1]
    size = min(max(round(block), _LEAST_BLOCK), bins)
    starts = np.unique(np.r_[np.arange(0, bins - size, size // 2), bins - size])
    ordered = np.sort(power[:, starts[:, None] + np.arange(size)])
    floors = np.pad(ordered[:, :, size // 2] / math.log(2), ((0, 0), (1, 1)), "edge")
    # A block that is low by chance would make lines out of noise.
    floors = np.maximum(floors[:, 1:-1], (floors[:, :-2] + floors[:, 1:-1] + floors[:, 2:]) / 3)
    centres, every = starts + (size - 1) / 2, np.arange(bins)
    floor = np.array([np.interp(every, centres, one) for one in floors])
    least = power.max(axis=1, keepdims=True) / _MOST_HEIGHT + 1e-300
    return power / np.maximum(floor, least)


def find_lines(heights: np.ndarray) -> Lines:
    """The peaks, placed between the bins by the shape of a Hann window's main lobe."""
    middle = heights[:, 1:-1]
    is_peak = (middle > _LEAST_HEIGHT) & (middle > heights[:, :-2]) & (middle >= heights[:, 2:])
    views, bins = np.nonzero(is_peak)
    left, top, right = (np.sqrt(heights[views, bins + step]) for step in range(3))
    return Lines(views, bins + 1 + 2 * (right - left) / (left + 2 * top + right), top * top)


class Grid:
    """Looks up the height of the line near a place, for many places at once."""

    def __init__(self, lines: Lines, shape: tuple[int, ...]) -> None:
        self._cells = np.zeros((_FINE * shape[1] + 1, shape[0]), np.float32)
        centres = np.rint(_FINE * lines.places).astype(int)
        for step in range(-_NEAR, _NEAR + 1):
            self._cells[np.maximum(centres + step, 0), lines.views] = lines.heights
        self._cells[[0, -1]] = 0.0

    def at(self, places: np.ndarray) -> np.ndarray:
        """[*places, views]; 0 where there is no line."""
        return self._cells.take(np.rint(_FINE * places).astype(int), axis=0, mode="clip")


def off_multiple(places: np.ndarray, spacing: float) -> np.ndarray:
    """How far each is from the nearest harmonic of `spacing`."""
    return np.abs(places - np.maximum(np.rint(places / spacing), 1) * spacing)
