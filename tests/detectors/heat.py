"""A toy detector, whole in one file: the temperature against a limit of its own."""

import numpy as np

from wearline.detectors.base import Detector
from wearline.models.signals import Alarm, Signal

_ALARM = Alarm("runs hot", "has cooled down", limit=2.0, raise_steps=3, clear_steps=4)


class Heat(Detector):
    signals = (Signal("heat", "Heat score", "Degrees, in fifties", logged=True, alarm=_ALARM),)

    def __init__(self, sensor):
        self._sensor = sensor

    @classmethod
    def of(cls, bundle):
        sensors = bundle.schema.sensors
        return cls(sensors.index("oil_c")) if "oil_c" in sensors else None

    def fresh(self):
        return (np.full(1, np.nan),)

    def layout(self):
        return {"score": {}}

    def update(self, states, steps):
        scores = steps.values[:, self._sensor] / 50
        states[0][steps.target, 0] = scores
        return {"heat": scores}

    def diagnose(self, states, rows):
        return {"heat": states[0][rows, 0]}
