"""A history in, a bundle out."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from wearline.errors import InputError, suggestion
from wearline.formats.bundle import Bundle
from wearline.formats.catalog import MODELS, TRAINED
from wearline.models.duty import KEY as DUTY_KEY
from wearline.monitor.decisions import Costs
from wearline.text.durations import parse_duration
from wearline.text.typed import ABOVE_ZERO
from wearline_trainer.acceleration import fit_acceleration
from wearline_trainer.anomaly_flags import NO_FLAGS, AnomalyFlags
from wearline_trainer.fit import Job, Trained, anomaly, fitter, multi_limit, usual
from wearline_trainer.fit.allowance import with_allowance
from wearline_trainer.fit.auto.choosing import choose_by_history
from wearline_trainer.fit.settings import make_settings
from wearline_trainer.history.read import ReadOptions, Source, read_history
from wearline_trainer.history.records import History
from wearline_trainer.scoring.evaluation import DEFAULT_COSTS
from wearline_trainer.scoring.training_overlap import training_record
from wearline_trainer.survival import kaplan_meier
from wearline_trainer.weibull import fit_weibull
from wearline_trainer.work import Context


def read_for(model: str, source: Source, options: ReadOptions, flags: AnomalyFlags) -> History:
    """Read the history to train on. A detector watches the whole machine, so it takes every part."""
    detects = model in MODELS and MODELS[model].detects
    if flags.given and model in TRAINED and not (detects or MODELS[model].blends):
        raise InputError(f"{flags.given[0]} is for the model anomaly, and this is {model}")
    return read_history(source, replace(options, every_part=detects or bool(flags.given)))


def choose_model(
    history: History, model: str, flags: AnomalyFlags = NO_FLAGS
) -> tuple[str, str, History]:
    """The model to train, a note if the history chose it, and the history as that model takes it."""
    if model not in TRAINED:
        raise InputError(f"there is no model {model!r}; {suggestion(model, TRAINED)}")
    if history.from_log and MODELS[model].needs_sensors:
        raise InputError(f"{model} needs a history of readings; work orders alone give --model age")
    if flags.given and MODELS[model].blends:
        history = anomaly.as_understood(history)
        if not anomaly.suits(history):
            raise InputError(
                f"{flags.given[0]} is for the model anomaly, and with failures or a threshold auto "
                "gives a remaining life; add --model anomaly, or leave the flag out"
            )
    model, why = (MODELS[model].blends and choose_by_history(history)) or (model, "")
    as_understood = getattr(fitter(model), "as_understood", None)
    return model, why, as_understood(history) if as_understood else history


def train_bundle(
    history: History,
    context: Context,
    model: str = "auto",
    settings: Mapping[str, Any] | None = None,
    step: float | str | None = None,
    validate: bool = True,
    costs: Costs = DEFAULT_COSTS,
    flags: AnomalyFlags = NO_FLAGS,
    starts_new: bool = False,
) -> Bundle:
    model, why, history = choose_model(history, model, flags)
    step = parse_duration(step, history.schema.unit, "--step", ABOVE_ZERO)
    validate = validate and not history.from_log  # Work orders have no readings to forecast from.
    job = Job(model, make_settings(model, settings or {}), context, step, validate, flags)
    for note in filter(None, (*history.notes, why)):
        context.note(note)
    # Small matrices gain nothing from threads, and sums must not depend on how many there are.
    with threadpool_limits(1):
        model, (blank, fleet, dropped, paced), params, age_only, own = _train(history, job)
    kind, ends = MODELS[model], fleet.ends * fleet.step
    # The order of these keys is part of the bundle's bytes, and so of its id.
    summary = {
        **training_record(history),
        "asset_count": len({life.asset for life in fleet.lives}),
        "lives": len(fleet.lives),
        "failures": fleet.failures,
        "readings": 0 if history.from_log else sum(len(one.times) for one in history.records),
        "life": {"min": ends.min(), "median": np.median(ends), "max": ends.max()},
        "outlasting": float(kaplan_meier(ends, fleet.failed)[1][-1]),
        "dropped": dropped,
        "validation": None,
        "details": fitter(model).describe(params, fleet.schema) if kind.trained else {},
        **own,
    }
    goes_by_age = age_only and not (kind.detects or kind.learns_late_starts)
    if goes_by_age and history.schema.clock == "wall" and not starts_new:
        summary["doubts_age"] = True
        if not any(one.dated for one in history.records):
            context.note(
                "An asset's age is unknown until an event gives it, so its range is wider. If "
                "every asset is new when its readings begin, train with --starts-new."
            )
    if not kind.reads_sensors:
        summary["weibull"] = fit_weibull(ends, fleet.failed, costs.failure / costs.planned)
    duty = {key: one for key, one in blank.params.items() if key == DUTY_KEY}
    bundle = replace(blank, model=model, params=params.to_stored() | duty)
    bundle = replace(
        bundle.with_stored_summary(summary),
        age_only=age_only.to_stored() if age_only else None,
    )
    if not kind.detects:
        with threadpool_limits(1):
            bundle = with_allowance(bundle, paced or fleet)
        bundle = replace(bundle, acceleration=blank.acceleration or fit_acceleration(bundle, fleet))
    return Bundle.from_bytes(bundle.to_bytes())


def _train(history: History, job: Job) -> Trained:
    kind = MODELS[job.model]
    if kind.follows_limit and len(history.schema.limits) > 1:
        if kind.needs_history:
            raise InputError(f"{job.model} follows one limit; with several, use auto or trend")
        return multi_limit.train(history, job)
    return getattr(fitter(job.model), "train", usual.train)(history, job)
