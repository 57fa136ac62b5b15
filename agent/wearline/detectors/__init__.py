"""Detectors say whether something is wrong with a machine. A fleet has any number of them.

Those in `DETECTORS` score each step, beside the forecaster. Plain rules and bearing findings cannot
wait for a step, so the monitor's kernels call `plain_rules` and `bearing` at each reading.
"""

from pkgutil import resolve_name

from wearline.detectors.base import Detector
from wearline.models.signals import FORECASTERS_SIGNALS, Signal

# The name labels the detector's state in checkpoints, so it must never change.
DETECTORS = {
    "anomaly": "wearline.detectors.anomaly:AnomalyDetector",
}


def registered() -> dict[str, type[Detector]]:
    return {name: resolve_name(path) for name, path in DETECTORS.items()}


def every_signal() -> tuple[Signal, ...]:
    """All that any fleet may have."""
    return (*FORECASTERS_SIGNALS, *(one for kind in registered().values() for one in kind.signals))
