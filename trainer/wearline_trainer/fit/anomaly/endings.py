"""Whether records that merely end did so in a failure. Most exports end on a healthy machine."""

from dataclasses import replace

import numpy as np
import pandas as pd

from wearline.detectors.anomaly.founding import is_counter
from wearline.detectors.anomaly.regression import regress
from wearline.detectors.anomaly.smoothing import inputs_of
from wearline.detectors.anomaly.stepping import LEAST_STEPS
from wearline_trainer.history.records import History
from wearline_trainer.preparing.rows import gather_rows

_UNLIKE_LENGTHS = 0.25  # Lives that end in a failure differ by more than this share of the median.
# In most lives that wore out, a sensor ends this many standard deviations from its early level.
_WORN, _MOST_LIVES = 2.0, 0.7
_LAST_SHARE, _MOST_ROWS = 0.05, 100_000
_GUESSED = (
    "Nothing says that these assets failed, so all their readings count as healthy "
    "(--failed-column, --threshold or --events settle this)."
)


def suits(history: History) -> bool:
    """Whether `auto` takes this model: nothing failed, and there is no limit to run to."""
    if history.from_log or history.schema.threshold or not history.schema.sensors:
        return False
    records = history.records
    if not any(record.failed for record in records):
        return True
    together = len({record.end for record in records}) == 1
    return bool(history.assumption) and together and len(records[0].times) >= 2 * LEAST_STEPS


def as_understood(history: History) -> History:
    """Last rows are taken for failures only if several lives differ in length and end worn."""
    failed = [record for record in history.records if record.failed]
    if not (history.assumption and failed):
        return history
    lengths = [record.end - record.origin for record in failed]
    unlike = len(failed) >= 3 and np.ptp(lengths) > _UNLIKE_LENGTHS * np.median(lengths)
    if unlike and not suits(history) and _end_worn(replace(history, records=failed)):
        return history
    return replace(
        history,
        records=[replace(record, failed=False) for record in history.records],
        notes=[_GUESSED if note == history.assumption else note for note in history.notes],
        assumption="",
    )


def _end_worn(history: History) -> bool:
    """Whether some sensor, net of the conditions, ends far off to the same side in most lives."""
    rows = gather_rows(history)
    some = slice(None, None, 1 + len(rows.life) // _MOST_ROWS)
    life, duty = rows.life[some], pd.DataFrame(rows.conditions[some])
    inputs = inputs_of(np.array(duty.fillna(duty.median()).fillna(0.0), float, order="C"))
    starts = np.flatnonzero(np.diff(life)) + 1
    counters = np.array([is_counter(np.split(one, starts)) for one in rows.sensors[some].T], bool)
    if counters.all():
        return False
    net = pd.DataFrame(regress(inputs, rows.sensors[some][:, ~counters]).residuals)
    share = pd.Series(rows.ages[some]).groupby(life).rank(pct=True).to_numpy()
    early, late = (net[own].groupby(life[own]) for own in (share <= 0.5, share > 1 - _LAST_SHARE))
    moved = (late.median() - early.median()) / early.std()
    return any(((side * moved > _WORN).mean() >= _MOST_LIVES).any() for side in (1, -1))
