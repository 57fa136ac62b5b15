"""Observations to a distribution of remaining life: one file a filter."""

from importlib import import_module

from wearline.models.base import Filter, Params

# Imported on demand, so that a gateway loads only the kernels that its bundles use.
FILTERS = {
    "age": "age.AgeFilter",
    "auto": "auto.AutoFilter",
    "boosted": "boosted.BoostedFilter",
    "countdown": "countdown.CountdownFilter",
    "hmm": "hmm.HmmFilter",
    "hohsmm": "hohsmm.HohsmmFilter",
    "hsmm-sir": "hsmm_sir.HsmmSirFilter",
    "jump": "jump.JumpFilter",
    "right-time": "right_time.RightTimeFilter",
    "trend": "trend.TrendFilter",
}


def load_filter(model: str, params: Params, horizon: int) -> Filter:
    module, name = FILTERS[model].split(".")
    return getattr(import_module(f"wearline.models.{module}"), name)(params, horizon)
