"""Observations to a distribution of remaining life: a module or a folder for each model."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

from wearline.formats.params import Params
from wearline.models.base import Filter

# Imported on demand, so that a gateway loads only the kernels that its bundles use.
FILTERS = {
    "age": "age.AgeFilter",
    "anomaly": "wearline.detectors.anomaly.AnomalyModel",
    "auto": "auto.AutoFilter",
    "boosted": "boosted.BoostedFilter",
    "countdown": "countdown.CountdownFilter",
    "hazard": "hazard.HazardFilter",
    "hmm": "hmm.HmmFilter",
    "hohsmm": "hohsmm.HohsmmFilter",
    "hsmm-sir": "hsmm_sir.HsmmSirFilter",
    "jump": "jump.JumpFilter",
    "right-time": "right_time.RightTimeFilter",
    "trend": "trend.TrendFilter",
}
# Those that come from a config alone.
_UNTRAINED = {"limits": "multi_limit.LimitsFilter", "none": "none.NoModel"}


def is_known(model: str) -> bool:
    return model in FILTERS or model in _UNTRAINED


def load_filter(model: str, stored: Mapping[str, Any], horizon: int) -> Filter:
    """From a bundle's params. Raises ValueError, TypeError or KeyError if they are not valid."""
    return build_filter(model, params_type(model).from_stored(stored), horizon)


def build_filter(model: str, params: Params, horizon: int) -> Filter:
    return _filter_type(model)(params, horizon)


def params_type(model: str) -> type[Params]:
    return _filter_type(model).PARAMS


def _filter_type(model: str) -> Any:
    module, _, name = (FILTERS | _UNTRAINED)[model].rpartition(".")
    return getattr(import_module(module if "." in module else f"wearline.models.{module}"), name)
