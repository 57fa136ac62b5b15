"""The fitters: a module for each model, named as in `wearline.models`. Each has these names.

Settings                         a frozen dataclass, which `--set KEY=VALUE` fills
describe(params, schema)         returns a dict of plain values for `inspect`
fit(fleet, settings, context)    returns a `Fitted`, or raises InputError with the cause

These are optional:

prepare(history, context, step)  replaces `preparing.prepare`
as_understood(history)           returns the history as the model takes it, before notes are shown
train(history, job)              returns a `Trained`, and replaces `usual.train`, which calls `fit`
"""

from importlib import import_module
from types import ModuleType
from typing import Any, Generic, NamedTuple, TypeVar

from wearline.formats.params import Params
from wearline_trainer.anomaly_flags import NO_FLAGS, AnomalyFlags
from wearline_trainer.preparing import Prepared
from wearline_trainer.work import Context

ModelParams = TypeVar("ModelParams", bound=Params)


class Fitted(NamedTuple, Generic[ModelParams]):
    params: ModelParams
    # `Validation.summary`, from a fit that cross-validates anyway. Training validates the others.
    validation: dict[str, Any] | None = None


class Job(NamedTuple):
    """What to train, and how."""

    model: str
    settings: Any  # the fitter's own `Settings`
    context: Context
    step: float | None  # in the history's unit; None lets the history decide
    validate: bool
    flags: AnomalyFlags = NO_FLAGS


class Trained(NamedTuple):
    model: str
    prepared: Prepared
    params: Params
    age_only: Params | None
    summary: dict[str, Any]  # what the fit adds to the bundle's summary


def fitter(model: str) -> ModuleType:
    return import_module(f"wearline_trainer.fit.{model.replace('-', '_')}")
