"""One module a model, named as in `wearline.models`. Each has:

Settings                      a frozen dataclass; `--set KEY=VALUE` fills it by its annotations
fit(fleet, settings, context) the params for the model's filter, or InputError with the cause
describe(params, schema)      a dict of plain values for `inspect`
MAX_STEPS                     optional: how many steps a typical life may keep
"""

from importlib import import_module
from types import ModuleType


def fitter(model: str) -> ModuleType:
    return import_module(f"wearline_trainer.fit.{model.replace('-', '_')}")
