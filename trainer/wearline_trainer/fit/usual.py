"""The usual way to train a model: prepare the history, fit, check the fit, and validate it."""

import shlex
from collections.abc import Callable
from typing import Any

import numpy as np

from wearline.drafting.names import DUTIES, quantity_of
from wearline.errors import InputError
from wearline.formats.catalog import MODELS
from wearline.formats.params import ParamsError
from wearline.models import build_filter
from wearline.models.duty import duty_of
from wearline_trainer.fit import Job, Trained, age, fitter
from wearline_trainer.fit.pacing import pace_note, untold_note, with_duty
from wearline_trainer.history.records import History
from wearline_trainer.lives import Fleet
from wearline_trainer.preparing import Prepared, prepare
from wearline_trainer.scoring.backtest import backtest
from wearline_trainer.scoring.validation import Checks, Validation

_LEAST_TO_HOLD_OUT = 8  # A quarter of this many failures is two, the least that can be scored.


class NoSensorError(InputError):
    pass


def fit_and_validate(prepared: Prepared, job: Job) -> Trained:
    fleet = prepared.paced or prepared.fleet
    params, validation = fitter(job.model).fit(fleet, job.settings, job.context)
    try:
        live = build_filter(job.model, params, fleet.horizon)
        if not np.isfinite(backtest(live, fleet.lives[0], fleet.horizon, [0])).all():
            raise ValueError("its forecast is not finite")
    except ValueError as error:
        raise _not_converged(job.model, error) from error
    if validation is None and job.validate and fleet.failures >= _LEAST_TO_HOLD_OUT:
        validation = _hold_out(fleet, job)
    if validation and (duty := duty_of(prepared.blank)) and duty.paced and not duty.own_unit:
        validation = validation | {"method": f"{validation['method']}, at the usual duty"}
    age_only = age.fit_curve(prepared.fleet) if fleet.failed.any() else None
    return Trained(job.model, prepared, params, age_only, {"validation": validation})


def train(
    history: History, job: Job, fit: Callable[[Prepared, Job], Trained] = fit_and_validate
) -> Trained:
    prepared = getattr(fitter(job.model), "prepare", prepare)(history, job.context, job.step)
    if MODELS[job.model].needs_sensors and not prepared.fleet.schema.sensors:
        raise NoSensorError(f"{job.model} needs a sensor that varies; without one, use --model age")
    others = (one for one in history.schema.sensors if one not in prepared.fleet.schema.conditions)
    duties = [one for one in others if quantity_of(one) in DUTIES]
    if duties and history.find_conditions and MODELS[job.model].reads_sensors:
        job.context.note(
            f"Not taken as conditions: {', '.join(duties)}. If that is how hard the machine is run, a "
            f"change of it gives a wrong forecast, so train with --conditions {shlex.quote(','.join(duties))}."
        )
    if not MODELS[job.model].reads_conditions:
        prepared = with_duty(prepared, MODELS[job.model].learns_duty)
    if prepared.paced:
        job.context.note(pace_note(prepared.blank))
    if note := untold_note(prepared.blank):
        job.context.note(note)
    try:
        return fit(prepared, job)
    except ParamsError as error:
        raise _not_converged(job.model, error) from error


def _not_converged(model: str, cause: ValueError) -> InputError:
    return InputError(f"{model} did not converge on this history ({cause}); try auto")


def _hold_out(fleet: Fleet, job: Job) -> dict[str, Any] | None:
    """Score a quarter of the assets with a second fit that did not see them."""
    split = Validation(fleet, 4)
    held = fleet.subset(fleet.lives[i] for i in np.flatnonzero(split.folds == 1))
    if not held.failed.any():
        return None
    checks, scores = Checks(held), {}
    with job.context.progress("Validating on held-out assets", 1) as advance:
        for name, chosen in {"age": age.Settings(), job.model: job.settings}.items():
            try:
                params = fitter(name).fit(split.training(1), chosen, job.context.quiet()).params
            except (InputError, ParamsError):
                return None
            live = build_filter(name, params, fleet.horizon)
            scores[name] = checks.scores(checks.forecasts(live), fleet.step)
        advance()
    return {"method": f"{len(held.lives)} held-out lives", "scores": scores}
