"""`anomaly`: how unlike its healthy running an asset is, where 1 is the alarm limit.

The baseline comes from training, or from each life's own first steps. It is never updated after
that, so slow wear cannot be learned away.
"""

from functools import lru_cache
from typing import Self

import numpy as np

from wearline.detectors.anomaly import explaining, track
from wearline.detectors.anomaly.baseline import packed_size
from wearline.detectors.anomaly.fitting import fit_baseline
from wearline.detectors.anomaly.params import AnomalyParams
from wearline.detectors.anomaly.scoring import LEAST_STEPS, STRANGE_STEPS, advance
from wearline.detectors.base import Detector
from wearline.formats.bundle import Bundle
from wearline.models.base import Layout, States, Steps
from wearline.models.signals import Alarm, Diagnosis, Signal

_NEARLY = 0.99  # `learned` is 1 only once there is a score

ALARM = Alarm("is running unlike it does when healthy", "is running as it does when healthy again")
_SCORE_HELP = "How unlike healthy running the asset is; 1 is the alarm limit"
_LEARNED_HELP = "How much of its healthy baseline the asset has gathered"


class AnomalyDetector(Detector):
    signals = (
        Signal("anomaly", "Anomaly score", _SCORE_HELP, logged=True, alarm=ALARM),
        Signal("learned", "Learnt", _LEARNED_HELP, "ratio", in_detail=False),
    )
    takes_standardised = True  # Its baselines were fitted to such values.

    @classmethod
    def of(cls, bundle: Bundle) -> Self | None:
        return cls(AnomalyParams.from_stored(bundle.params)) if bundle.kind.detects else None

    def __init__(self, params: AnomalyParams) -> None:
        self.params, self._width = params, params.sensors + params.conditions + 2
        if params.baseline:
            self._shared = params.baseline.packed(params.sensitivity)
            self._own_size = max(params.learn * params.sensors, 1)
        else:
            self._shared = np.empty(0, np.float32)
            held = max(params.learn, LEAST_STEPS) * self._width
            self._own_size = max(held, packed_size(params.sensors, params.conditions))
            # Fit once now, so that the first asset to finish does not wait for kernels to compile.
            _own_baseline(np.ones((LEAST_STEPS, 3), np.float32).tobytes(), 1, 3, 1.0)

    def fresh(self) -> tuple[np.ndarray, ...]:
        settles = bool(self.params.baseline and self.params.learn)
        own = np.full(self._own_size, np.nan, np.float32)
        return track.fresh_track(self.params.sensors, settles), own

    def layout(self) -> Layout:
        return {"track": track.track_layout(self.params.sensors), "baseline": {}}

    def update(self, states: States, steps: Steps) -> Diagnosis:
        params, (tracks, own) = self.params, states
        if (steps.values.shape[1], steps.duty.shape[1]) != (params.sensors, params.conditions):
            raise ValueError("the baseline is for another number of columns")
        readings = steps.readings if len(steps.readings) else np.ones(len(steps.age))
        rows = np.column_stack([steps.values, steps.duty, readings, steps.elapsed])
        fixed = tracks, own, self._shared, params.sensors, params.learn
        source, target, scores = steps.source.copy(), steps.target, np.full(len(rows), np.nan)
        while (done := advance(*fixed, source, target, rows, scores[-len(rows) :])) < len(rows):
            source, target, rows = source[done:], target[done:], rows[done:]
            source[0] = row = target[0]
            held = own[row, : int(tracks[row, track.GATHERED]) * self._width].tobytes()
            baseline = _own_baseline(held, params.sensors, self._width, params.sensitivity)
            if baseline is None:
                tracks[row, [track.GATHERED, track.COVERED]] = 0.0
            else:
                own[row], tracks[row, track.LEARNED] = 0.0, 1.0
                own[row, : len(baseline)] = baseline
        return {"anomaly": scores}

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
        }

    def cannot_score(self, diagnosis: Diagnosis) -> tuple[np.ndarray, np.ndarray]:
        """Once it has learned, only conditions far from those that it knows leave it no score."""
        is_learning = diagnosis["learned"] < 1
        return is_learning, ~is_learning & np.isnan(diagnosis["anomaly"])

    def explain(self, states: States, rows: np.ndarray) -> np.ndarray:
        widths = self.params.sensors, self.params.conditions
        return explaining.explain(states[0], states[1], self._shared, *widths, rows)


# Cached, because each reading of the first step after learning asks for the same fit again.
@lru_cache(maxsize=32)
def _own_baseline(held: bytes, sensors: int, width: int, sensitivity: float) -> np.ndarray | None:
    """None if no sensor had enough values."""
    steps = np.frombuffer(held, np.float32).reshape(-1, width)
    baseline = fit_baseline(steps, np.zeros(len(steps), np.int64), sensors)[0]
    return baseline.packed(sensitivity) if baseline.scales.any() else None
