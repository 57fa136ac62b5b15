"""Every model that a bundle may name, and what each can do. Nothing else goes by a model's name."""

from typing import NamedTuple


class ModelKind(NamedTuple):
    # The forecaster's class under `wearline.models`. It is imported on demand, so that a gateway
    # loads only the kernels that its bundles use. None for a model that gives no remaining life.
    forecaster: str | None
    trained: bool = True  # whether `train --model` takes it; the others come from a config
    # Whether the bundle's params are a detector's. Their key `forecaster` may then hold a forecaster.
    detects: bool = False


MODELS = {
    "auto": ModelKind("auto.AutoFilter"),
    "countdown": ModelKind("countdown.CountdownFilter"),
    "boosted": ModelKind("boosted.BoostedFilter"),
    "hmm": ModelKind("hmm.HmmFilter"),
    "hsmm-sir": ModelKind("hsmm_sir.HsmmSirFilter"),
    "jump": ModelKind("jump.JumpFilter"),
    "right-time": ModelKind("right_time.RightTimeFilter"),
    "hohsmm": ModelKind("hohsmm.HohsmmFilter"),
    "trend": ModelKind("trend.TrendFilter"),
    "hazard": ModelKind("hazard.HazardFilter"),
    "age": ModelKind("age.AgeFilter"),
    "anomaly": ModelKind(None, detects=True),
    "limits": ModelKind("multi_limit.LimitsFilter", trained=False),
    "none": ModelKind(None, trained=False),
}
TRAINED = tuple(name for name, kind in MODELS.items() if kind.trained)
