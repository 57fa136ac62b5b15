"""The parameters of `anomaly`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

from wearline.detectors.anomaly.baseline import Baseline
from wearline.formats.bundle import Bundle
from wearline.formats.catalog import MODELS, UNKNOWN
from wearline.formats.params import Params, load_part, require
from wearline.models import params_type

MOST_STEPS = 512  # of an asset's own baseline, which it holds until they are complete
MOST_SENSORS, MOST_CONDITIONS = 256, 16  # the state and the work grow with their squares
SENSITIVITIES = 0.01, 100.0


class Forecaster(Params):
    model: str
    params: Params  # of the type that `model` takes

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> Self:
        model = stored.get("model", "")
        follows = isinstance(model, str) and not MODELS.get(model, UNKNOWN).needs_history
        require(follows, "model", "is not one that follows a threshold")
        params = load_part(params_type(model), stored.get("params"), "params")
        return cls(model=model, params=params)

    @classmethod
    def of(cls, bundle: Bundle) -> Self:
        return cls.from_stored({"model": bundle.model, "params": bundle.params})


class AnomalyParams(Params):
    sensors: int
    conditions: int
    baseline: Baseline | None = None  # with none, each life learns its own
    # The steps in which a life learns its own baseline, or else its own level; then it may be 0.
    learn: int
    sensitivity: float = 1.0  # divides the limits
    forecaster: Forecaster | None = None

    def check(self) -> None:
        require(1 <= self.sensors <= MOST_SENSORS, "sensors")
        require(0 <= self.conditions <= MOST_CONDITIONS, "conditions")
        require((self.baseline is None) <= self.learn <= MOST_STEPS, "learn")
        require(SENSITIVITIES[0] <= self.sensitivity <= SENSITIVITIES[1], "sensitivity")
        if self.baseline:
            widths = len(self.baseline.scales), len(self.baseline.condition_means)
            require(widths == (self.sensors, self.conditions), "baseline", "is for other columns")


def with_sensitivity(bundle: Bundle, sensitivity: float) -> Bundle:
    """Another id makes the agent run every asset again, so that alerts follow the new limit."""
    if sensitivity == bundle.params.get("sensitivity"):
        return bundle
    return replace(bundle, params=bundle.params | {"sensitivity": sensitivity})
