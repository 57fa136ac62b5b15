"""False alerts on stretches that a baseline has not seen, counted by the agent's own monitor."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from wearline.detectors.anomaly.memory import Memory
from wearline.detectors.anomaly.params import AnomalyParams
from wearline.detectors.anomaly.regression import FOLDS, LEAST_VALUES
from wearline.domain.readings import Readings
from wearline.formats.bundle import Bundle
from wearline.monitor.monitor import Monitor
from wearline_trainer.fit.anomaly.healthy import Healthy
from wearline_trainer.scoring.false_alerts import alert_rate, score_alerts, watched_time

_BATCH = 4096  # The monitor thins an asset's record between batches, which bounds its memory.


class Fold(NamedTuple):
    held: list[Healthy]
    memory: Memory  # It is founded on the other steps.


def folds_of(lives: Sequence[Healthy], found: Callable[[list[Healthy]], Memory]) -> list[Fold]:
    """Cut the lives, end to end, into equal stretches. `found` makes a memory of some lives."""
    sizes = [len(life.rows) for life in lives]
    numbers = np.split(np.arange(sum(sizes)) * FOLDS // sum(sizes), np.cumsum(sizes)[:-1])

    def parts(fold: int, inside: bool) -> list[Healthy]:
        each = zip(lives, numbers, strict=True)
        cut = (life.part((own == fold) == inside) for life, own in each)
        return [life for life in cut if len(life.rows)]

    folds = (Fold(parts(fold, True), found(parts(fold, False))) for fold in range(FOLDS))
    return [one for one in folds if np.isfinite(one.memory.values).sum(0).max() >= LEAST_VALUES]


def false_alerts(folds: Sequence[Fold], blank: Bundle, params: AnomalyParams) -> dict[str, Any]:
    """The baselines do not grow, since one that learned the stretch would no longer be tested."""
    alerts, time = 0, 0.0
    for fold in folds:
        fixed = replace(params, memory=fold.memory, keep_learning=0.0)
        monitor = Monitor(replace(blank, model="anomaly", params=fixed.to_stored()), rules=())
        for life in (one for one in fold.held if len(one.rows) > params.learn):
            rows = slice(life.rows[0, 0], life.rows[-1, 1])
            record, healthy = life.record, ~life.left_out.any[rows]
            record = replace(
                record, times=record.times[rows][healthy], values=record.values[rows][healthy]
            )
            alerts += _alerts_raised(monitor, record.times, record.values)
            # No alert can come while the machine shows its own level.
            counted = record.times >= life.record.times[life.rows[params.learn, 0]]
            time += watched_time(blank, record, counted)
    return alert_rate(alerts, time, blank.schema)


def _alerts_raised(monitor: Monitor, times: np.ndarray, values: np.ndarray) -> int:
    alerts = []
    for start in range(0, len(times), _BATCH):
        own = slice(start, start + _BATCH)
        alerts += monitor.feed(Readings(["held"] * len(times[own]), times[own], values[own])).alerts
    monitor.forget("held")
    return len(score_alerts(alerts))
