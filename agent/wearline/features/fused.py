"""The `fused` health index: wavelet denoising, PCA fusion and a Butterworth filter, all causal.

Denoising transforms each sensor's last readings, shrinks the details and keeps only the newest
sample of the result. That sample depends on a few coefficients, so the transform is stored as
their `analysis` rows and their `synthesis` weights.
"""

from typing import Annotated, Any, ClassVar

import numpy as np

from wearline.formats.params import Array, Params, require
from wearline.formats.versioned import Versioned
from wearline.numerics.jit import kernel

# Readings kept for each sensor: the least power of two that three levels of db4 fit in.
WINDOW: Versioned[int] = 64
# The low-pass filter's state: its two delays, its last input and its last two outputs.
_MEMORY = 5
_DELAY_1, _DELAY_2, _INPUT, _OUTPUT, _OUTPUT_BEFORE = range(_MEMORY)


class FusedIndex(Params):
    columns: Annotated[np.ndarray, Array("chosen", dtype=np.int64)]  # the sensors that are fused
    analysis: Annotated[np.ndarray, Array("coefficients", WINDOW, stored=np.float32)]
    synthesis: Annotated[np.ndarray, Array("coefficients")]
    thresholds: Annotated[np.ndarray, Array("chosen", "coefficients")]
    soft: bool  # soft thresholding, or else hard
    lowpass: Annotated[np.ndarray, Array(6)]  # one second-order section, as scipy gives it
    # Weights, means and loadings. The last weight is the index's offset.
    fusion: Annotated[np.ndarray, Array(3, "chosen + 1")]

    LAYOUT: ClassVar[dict[str, dict[str, int | slice]]] = {
        "windows": {},
        "low_pass": {
            "first_delay": _DELAY_1,
            "second_delay": _DELAY_2,
            "input": _INPUT,
            "output": _OUTPUT,
            "output_before": _OUTPUT_BEFORE,
        },
    }

    def derived_lengths(self) -> dict[str, int]:
        return {"chosen + 1": len(self.columns) + 1}

    def check(self) -> None:
        require(len(self.columns), "columns", "is empty")

    def fresh(self) -> tuple[np.ndarray, np.ndarray]:
        return np.full(len(self.columns) * WINDOW, np.nan, np.float32), np.full(_MEMORY, np.nan)

    def update(
        self, windows: np.ndarray, memory: np.ndarray, moves: tuple[Any, Any, Any], values: Any
    ) -> np.ndarray:
        """The index and its second difference [n, 2]. `moves` is (source, target, elapsed)."""
        chosen = np.ascontiguousarray(values[:, self.columns])
        tables = (self.analysis, self.synthesis, self.thresholds, self.fusion, self.lowpass)
        return _update(windows, memory, *moves, chosen, *tables, self.soft)


@kernel(allocates=False)
def _push(window: np.ndarray, value: float, elapsed: int) -> None:
    """A gap is bridged by a straight line, and the first value fills the whole window."""
    last = window[WINDOW - 1]
    last, shift = (value, WINDOW) if np.isnan(last) else (last, min(max(elapsed, 1), WINDOW))
    for j in range(WINDOW - shift):
        window[j] = window[j + shift]
    for j in range(shift):
        window[WINDOW - shift + j] = last + (value - last) * (j + 1) / shift


@kernel(allocates=False, vectorise=True)
def denoise(
    window: np.ndarray, analysis: np.ndarray, synthesis: np.ndarray, limits: np.ndarray, soft: bool
) -> float:
    total = 0.0
    for m in range(len(synthesis)):
        coefficient = 0.0
        for j in range(WINDOW):
            coefficient += analysis[m, j] * window[j]
        if abs(coefficient) >= limits[m]:
            total += synthesis[m] * (coefficient - soft * np.sign(coefficient) * limits[m])
    return total


@kernel(allocates=False)
def _fuse(clean: np.ndarray, fusion: np.ndarray) -> float:
    """Rows: weights, means, loadings. A missing sensor is read off the others, by its loading."""
    level = precision = 0.0
    for s in range(len(clean)):
        if not np.isnan(clean[s]):
            level += fusion[2, s] * (clean[s] - fusion[1, s])
            precision += fusion[2, s] ** 2
    total = fusion[0, -1]
    for s in range(len(clean)):
        implied = fusion[2, s] * level / precision
        total += fusion[0, s] * (implied if np.isnan(clean[s]) else clean[s] - fusion[1, s])
    return total


@kernel(allocates=False)
def _low_pass(memory: np.ndarray, section: np.ndarray, x: float, elapsed: int) -> float:
    """One second-order section, started at rest on its first input. Returns the curvature."""
    b0, b1, b2, _, a1, a2 = section
    if np.isnan(memory[_DELAY_1]):
        memory[_DELAY_1], memory[_DELAY_2] = x * (1 - b0), x * (b2 - a2)
        memory[_INPUT] = memory[_OUTPUT] = memory[_OUTPUT_BEFORE] = x
    steps, curvature = min(max(elapsed, 1), WINDOW), 0.0
    for step in range(steps):
        value = memory[_INPUT] + (x - memory[_INPUT]) * (step + 1) / steps
        y = b0 * value + memory[_DELAY_1]
        memory[_DELAY_1] = b1 * value - a1 * y + memory[_DELAY_2]
        memory[_DELAY_2] = b2 * value - a2 * y
        curvature = y - 2 * memory[_OUTPUT] + memory[_OUTPUT_BEFORE]
        memory[_OUTPUT], memory[_OUTPUT_BEFORE] = y, memory[_OUTPUT]
    memory[_INPUT] = x
    return curvature


@kernel()
def _update(
    windows: np.ndarray,
    memory: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    elapsed: np.ndarray,
    values: np.ndarray,
    analysis: np.ndarray,
    synthesis: np.ndarray,
    thresholds: np.ndarray,
    fusion: np.ndarray,
    lowpass: np.ndarray,
    soft: bool,
) -> np.ndarray:
    found, clean = np.full((len(source), 2), np.nan), np.empty(values.shape[1])
    for i in range(len(source)):
        for part in range(windows.shape[1] * (source[i] != target[i])):
            windows[target[i], part] = windows[source[i], part]
        for part in range(_MEMORY):
            memory[target[i], part] = memory[source[i], part]
        for s in range(len(clean)):
            clean[s] = np.nan
            if not np.isnan(values[i, s]):
                window = windows[target[i], s * WINDOW : (s + 1) * WINDOW]
                _push(window, values[i, s], elapsed[i])
                clean[s] = denoise(window, analysis, synthesis, thresholds[s], soft)
        fused = _fuse(clean, fusion)
        if np.isfinite(fused):
            found[i, 1] = _low_pass(memory[target[i]], lowpass, fused, elapsed[i])
            found[i, 0] = memory[target[i], _OUTPUT]
    return found
