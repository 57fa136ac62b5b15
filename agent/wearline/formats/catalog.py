"""Every model that a bundle may name, and what each can do. Nothing else goes by a model's name."""

from typing import NamedTuple


class ModelKind(NamedTuple):
    # The forecaster's class under `wearline.models`. It is imported on demand, so that a gateway
    # loads only the kernels that its bundles use. None for a model that gives no remaining life.
    forecaster: str | None
    trained: bool = True  # If not, it comes from a config, and `train --model` refuses it.
    # Whether the bundle's params are a detector's. Their key `forecaster` may then hold a forecaster.
    detects: bool = False
    reads_sensors: bool = True  # If not, it goes by age alone, and cannot see wear or a repair.
    blends: bool = False  # If so, it is made of other models, and cannot be a member itself.
    # Whether it forecasts from the sensor that has the limit, whatever the other sensors show.
    follows_limit: bool = False
    needs_history: bool = True  # If not, a limit alone is enough to make its params.
    # Whether it learns from lives that were first seen late, and so needs no allowance for them.
    learns_late_starts: bool = False
    # Whether it takes the risk straight from the present conditions, and so needs no equivalent age.
    reads_conditions: bool = False
    learns_duty: bool = False  # whether it learns for itself how long a life lasts at a steady duty

    @property
    def needs_sensors(self) -> bool:
        """A blend does not, since it can fall back on age alone."""
        return self.reads_sensors and not self.blends


MODELS = {
    "auto": ModelKind("auto.AutoFilter", blends=True, learns_duty=True),
    "countdown": ModelKind("countdown.CountdownFilter"),
    "boosted": ModelKind("boosted.BoostedFilter", learns_duty=True),
    "hmm": ModelKind("hmm.HmmFilter"),
    "hsmm-sir": ModelKind("hsmm_sir.HsmmSirFilter"),
    "jump": ModelKind("jump.JumpFilter", follows_limit=True),
    "right-time": ModelKind("right_time.RightTimeFilter"),
    "hohsmm": ModelKind("hohsmm.HohsmmFilter"),
    "trend": ModelKind("trend.TrendFilter", follows_limit=True, needs_history=False),
    "hazard": ModelKind("hazard.HazardFilter", learns_late_starts=True, reads_conditions=True),
    "age": ModelKind("age.AgeFilter", reads_sensors=False),
    "anomaly": ModelKind(None, detects=True),
    "limits": ModelKind("multi_limit.LimitsFilter", trained=False, needs_history=False),
    "none": ModelKind(None, trained=False),
}
UNKNOWN = ModelKind(None, trained=False)  # `inspect` still shows a later release's model.
TRAINED = tuple(name for name, kind in MODELS.items() if kind.trained)
