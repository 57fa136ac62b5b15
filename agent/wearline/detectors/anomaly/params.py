"""The parameters of `anomaly`."""

from dataclasses import replace

from wearline.detectors.anomaly.baseline import Baseline
from wearline.formats.bundle import Bundle
from wearline.formats.params import Params, require
from wearline.models import Member

MOST_STEPS = 512  # to learn from; an asset holds them all in memory until its baseline is fitted
MOST_SENSORS, MOST_CONDITIONS = 256, 16  # the state and the work grow with their squares
SENSITIVITIES = 0.01, 100.0


class AnomalyParams(Params):
    sensors: int
    conditions: int
    baseline: Baseline | None = None  # with none, each life learns its own
    # The steps in which a life learns its own baseline. With a shared baseline, these are the steps
    # in which it shows its own level, and they may be 0.
    learn: int
    sensitivity: float = 1.0  # divides the limits
    forecaster: Member | None = None  # only stored here; it runs beside the detector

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
