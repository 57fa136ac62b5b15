"""`anomaly`: how unlike its healthy running an asset is, where 1 is the alarm limit.

The baseline comes from training, or from each life's own first steps. It is never updated after
that, so slow wear cannot be learned away.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from wearline.detectors.anomaly import explaining, track
from wearline.detectors.anomaly.baseline import packed_size
from wearline.detectors.anomaly.fitting import fit_baseline
from wearline.detectors.anomaly.params import AnomalyParams
from wearline.detectors.anomaly.scoring import LEAST_STEPS, STRANGE_STEPS, advance
from wearline.models import build_filter
from wearline.models.base import Diagnosing, Layout, States, Steps
from wearline.models.diagnosis import Diagnosis

_NEARLY = 0.99  # `learned` is 1 only once there is a score


class AnomalyModel:
    PARAMS = AnomalyParams

    def __new__(cls, params: AnomalyParams, horizon: int) -> "AnomalyModel":
        return super().__new__(ForecastingAnomalyModel if params.forecaster else cls)

    def __init__(self, params: AnomalyParams, horizon: int) -> None:
        self.params, self._width = params, params.sensors + params.conditions + 2
        if params.baseline:
            self._shared = params.baseline.packed(params.sensitivity)
            self._own_size = max(params.learn * params.sensors, 1)
        else:
            self._shared = np.empty(0, np.float32)
            held = max(params.learn, LEAST_STEPS) * self._width
            self._own_size = max(held, packed_size(params.sensors, params.conditions))
            # Or the first asset to finish would wait for the kernels of the fit to compile.
            _own_baseline(np.ones((LEAST_STEPS, 3), np.float32).tobytes(), 1, 3, 1.0)

    def fresh(self) -> tuple[np.ndarray, ...]:
        settles = bool(self.params.baseline and self.params.learn)
        own = np.full(self._own_size, np.nan, np.float32)
        return track.fresh_track(self.params.sensors, settles), own

    def layout(self) -> Layout:
        return {"track": track.track_layout(self.params.sensors), "baseline": {}}

    def update(self, states: States, steps: Steps) -> None:
        params, (tracks, own) = self.params, states[:2]
        if (steps.values.shape[1], steps.duty.shape[1]) != (params.sensors, params.conditions):
            raise ValueError("the baseline is for another number of columns")
        readings = steps.readings if len(steps.readings) else np.ones(len(steps.age))
        rows = np.column_stack([steps.values, steps.duty, readings, steps.elapsed])
        fixed = tracks, own, self._shared, params.sensors, params.learn
        source, target = steps.source.copy(), steps.target
        while (done := advance(*fixed, source, target, rows)) < len(rows):
            source, target, rows = source[done:], target[done:], rows[done:]
            source[0] = row = target[0]
            held = own[row, : int(tracks[row, track.GATHERED]) * self._width].tobytes()
            baseline = _own_baseline(held, params.sensors, self._width, params.sensitivity)
            if baseline is None:
                tracks[row, [track.GATHERED, track.COVERED]] = 0.0
            else:
                own[row], tracks[row, track.LEARNED] = 0.0, 1.0
                own[row, : len(baseline)] = baseline

    def diagnose(self, states: States, rows: np.ndarray) -> Diagnosis:
        numbers = states[0][rows, : len(track.NUMBERS)].astype(float).T
        learn, gathered = self.params.learn, numbers[track.GATHERED]
        if self.params.baseline:
            progress = gathered / max(learn, 1)
        else:
            progress = np.minimum(numbers[track.COVERED] / learn, gathered / LEAST_STEPS)
        is_ready = (numbers[track.LEARNED] > 0) | (learn == 0)
        is_strange = numbers[track.STRANGE] >= STRANGE_STEPS
        is_scored = (numbers[track.JUDGED] > 0) & ~is_strange
        return {
            "anomaly": np.where(is_scored, numbers[track.SCORE], np.nan),
            "learned": np.where(is_ready | is_strange, 1.0, np.minimum(progress, _NEARLY)),
            "alarm": numbers[track.ALARM],
        }

    def explain(self, states: States, rows: np.ndarray) -> tuple[np.ndarray, ...]:
        """Each sensor's share of the score, its actual value and its expected one: [rows, sensors]."""
        widths = self.params.sensors, self.params.conditions
        return tuple(explaining.explain(states[0], states[1], self._shared, *widths, rows))


class ForecastingAnomalyModel(AnomalyModel):
    """With a member that gives the remaining life. Its parts of the state come after the two."""

    def __init__(self, params: AnomalyParams, horizon: int) -> None:
        super().__init__(params, horizon)
        assert params.forecaster is not None
        self.member: Any = build_filter(params.forecaster.model, params.forecaster.params, horizon)
        self._member_diagnoses = isinstance(self.member, Diagnosing)

    def fresh(self) -> tuple[np.ndarray, ...]:
        return (*super().fresh(), *self.member.fresh())

    def layout(self) -> Layout:
        own = {f"forecaster {name}": fields for name, fields in self.member.layout().items()}
        return super().layout() | own

    def update(self, states: States, steps: Steps) -> None:
        super().update(states, steps)
        self.member.update(states[2:], steps)

    def forecast(self, states: States, rows: np.ndarray) -> np.ndarray:
        return self.member.forecast(states[2:], rows)

    def diagnose(self, states: States, rows: np.ndarray) -> Diagnosis:
        theirs = self.member.diagnose(states[2:], rows) if self._member_diagnoses else {}
        return theirs | super().diagnose(states, rows)


@lru_cache(maxsize=32)  # every reading of the step that follows asks again, until that closes
def _own_baseline(held: bytes, sensors: int, width: int, sensitivity: float) -> np.ndarray | None:
    """None if no sensor had enough values."""
    steps = np.frombuffer(held, np.float32).reshape(-1, width)
    baseline = fit_baseline(steps, np.zeros(len(steps), np.int64), sensors)[0]
    return baseline.packed(sensitivity) if baseline.scales.any() else None
