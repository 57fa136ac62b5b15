"""One life's state while it is held against a baseline, and the steps as the kernels take them."""

from typing import NamedTuple

import numpy as np

from wearline.formats.versioned import Versioned
from wearline.numerics.jit import kernel

WINDOW: Versioned[int] = 10  # steps whose distances are averaged

NUMBERS = (
    "score",
    "view",  # the one that gave the score
    "judged",  # the steps that have been scored, counted up to WINDOW
    "newest",  # the newest step's place in the window
    "clock",  # steps since the first was judged
    "leaps",  # steps in a row that were nowhere near what was foreseen
    "strange",  # steps in a row at unfamiliar conditions
    "held",  # steps for which the anchor has stood still
    "readings",  # how many the last step had
    "gathered",  # steps that have gone into the asset's own baseline or level
    "covered",  # the time, in steps, that the gathered steps stand for
    "gap",  # steps since the last one was gathered
    "learned",  # 1 once gathering is over
)
SCORE, VIEW, JUDGED, NEWEST, CLOCK, LEAPS, STRANGE, HELD = range(8)
READINGS, GATHERED, COVERED, GAP, LEARNED = range(8, len(NUMBERS))

# A step is a row of its sensors and its conditions, and then these two.
STEP_READINGS, STEP_ELAPSED = -2, -1


class Track(NamedTuple):
    numbers: np.ndarray
    actual: np.ndarray  # [sensors] at the last step
    usual: np.ndarray  # [sensors] what the baseline gives for that step's conditions
    offsets: np.ndarray  # [sensors] this machine's own level in z; NaN until it is known
    seen: np.ndarray  # [sensors] the last z of each
    stands: (
        np.ndarray
    )  # [sensors] for how many more steps the last z may stand in for a missing one
    last: np.ndarray  # [sensors] the last y, which is z turned into uncorrelated directions
    mean: np.ndarray  # [sensors] the exponentially weighted mean of y
    anchor: np.ndarray  # [sensors] a slow mean of `mean`, from which a sudden shift is measured
    distances: np.ndarray  # [2, WINDOW] squared, in the views LEVEL and CHANGE
    recent: np.ndarray  # [2, WINDOW, sensors] the vector behind each of those distances


_HEADER, _VECTORS = len(NUMBERS), 8


def track_layout(sensors: int) -> dict[str, int | slice]:
    sizes = [*[sensors] * _VECTORS, 2 * WINDOW, 2 * WINDOW * sensors]
    ends = (_HEADER + np.cumsum(sizes)).tolist()
    parts = zip(Track._fields[1:], sizes, ends, strict=True)
    return {name: at for at, name in enumerate(NUMBERS)} | {
        name: slice(end - size, end) for name, size, end in parts
    }


def fresh_track(sensors: int, settles: bool) -> np.ndarray:
    flat = np.zeros(_HEADER + _VECTORS * sensors + 2 * WINDOW * (1 + sensors), np.float32)
    flat[_HEADER : _HEADER + (3 if settles else 2) * sensors] = np.nan
    return flat


@kernel()
def open_track(flat: np.ndarray, sensors: int) -> Track:
    distances = _HEADER + _VECTORS * sensors
    recent = distances + 2 * WINDOW
    each = flat[_HEADER:distances].reshape(_VECTORS, sensors)
    return Track(
        flat[:_HEADER],
        each[0],
        each[1],
        each[2],
        each[3],
        each[4],
        each[5],
        each[6],
        each[7],
        flat[distances:recent].reshape(2, WINDOW),
        flat[recent:].reshape(2, WINDOW, sensors),
    )
