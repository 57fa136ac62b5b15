"""What the user should know of a healthy history: what it lacks, and what blunts the baseline."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from wearline.detectors.anomaly.fitting import fit_baseline
from wearline.detectors.anomaly.memory import Memory
from wearline.detectors.anomaly.params import AnomalyParams
from wearline.detectors.anomaly.regression import regress
from wearline.drafting.names import is_air_temperature
from wearline.formats.bundle import Bundle
from wearline.text.figures import period
from wearline_trainer.fit.anomaly.held_out import Fold
from wearline_trainer.history.ranges import spelled

_WHOLE_YEAR, _ONE_SEASON = 0.98, 0.3  # shares of a year
_MOST_WIDENING = 2.0
_BLOCKS, _LEAST_BLOCK = 12, 10  # A swing is slow if it shows in the medians of so many blocks.
# A slow swing matters if it is these shares of the unexplained variance and of all the variance.
_OF_UNEXPLAINED, _OF_ALL = 0.4, 0.15
_MOST_NAMED = 3


def season_note(covered: float, params: AnomalyParams, blank: Bundle) -> str:
    """Empty for a whole year, and for a count of cycles, which has no seasons."""
    year, grown = params.ages(blank.schema, blank.step)
    if covered >= _WHOLE_YEAR * grown:
        return ""
    time, unit = covered * blank.step, blank.schema.unit
    span = period(
        24 * round(time / 24) if unit == "hours" and time > 48 else float(f"{time:.3g}"), unit
    )
    seen = "one season at most" if covered <= _ONE_SEASON * year else "under a year"
    return (
        f"The healthy history covers {span}, which is {seen}. The baseline goes on growing in the "
        "agent until it has seen a year, and is less sure until then."
    )


def unlike_stretch(
    folds: Sequence[Fold], params: AnomalyParams, blank: Bundle
) -> tuple[int | None, str]:
    """The sensor whose room one stretch widens too much, and a note; or None and no note."""
    assert params.memory
    # The rooms are those of a grown baseline, so that youth does not hide the difference.
    whole, *others = (
        fit_baseline(memory, params.groups, 0.0)[1].room
        for memory in (params.memory, *(fold.memory for fold in folds))
    )
    ratios = np.array([whole / np.where(room > 0, room, np.inf) for room in others])
    if ratios.max(initial=0.0) <= _MOST_WIDENING:
        return None, ""
    fold, sensor = map(int, np.unravel_index(ratios.argmax(), ratios.shape))
    schema, held = blank.schema, folds[fold].held
    spans = [
        f"{life.record.asset}:"
        + "..".join(
            spelled(life.record.dates[row], schema)
            for row in (life.rows[0, 0], life.rows[-1, 1] - 1)
        )
        for life in held
    ]
    return sensor, (
        f"One stretch of this history is unlike the rest, and makes the room of "
        f"{schema.sensors[sensor]} {ratios.max():.1f} times as wide. It is within {_few(spans)}. "
        "If that was a fault or a stop, cut it out (--exclude, --events or --running settle this)."
    )


def slow_swings(memory: Memory, sizes: Sequence[int]) -> np.ndarray:
    """Each sensor's slow swing that no condition explains, in its own unit; 0 if it is small.

    The memory has a row for each step, and `sizes` are the rows of each machine.
    """
    machine = np.repeat(np.arange(len(sizes)), sizes)
    blocks = [np.arange(size) // max(-(-size // _BLOCKS), _LEAST_BLOCK) for size in sizes]
    # Within one year any load follows the season by chance, so the residuals are held-out ones.
    values, net = (
        (frame := pd.DataFrame(one, dtype=float)) - frame.groupby(machine).transform("mean")
        for one in (memory.values, regress(memory.inputs, memory.values).held_out)
    )
    slow = net.groupby([machine, np.concatenate(blocks)]).transform("median")
    matters = (slow.var() > _OF_UNEXPLAINED * net.var()) & (slow.var() > _OF_ALL * values.var())
    return np.where(matters, slow.max() - slow.min(), 0.0)


def swing_note(swings: dict[str, float], conditions: Sequence[str]) -> str:
    if not swings:
        return ""
    named = _few([f"{name} (by {float(f'{size:.2g}'):g})" for name, size in swings.items()])
    advice = "If it follows the weather, add an ambient temperature to --conditions."
    if any(map(is_air_temperature, conditions)):
        advice = "If a setting or a duty moves it, add that to --conditions."
    return (
        f"Swinging slowly, with no condition to explain it: {named}. Only a fault that is larger "
        f"than the swing can be found. {advice}"
    )


def _few(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")
