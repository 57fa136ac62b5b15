"""A history in, a bundle out."""

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from wearline.errors import InputError, suggestion
from wearline.formats.bundle import Bundle
from wearline.formats.catalog import TRAINED
from wearline.formats.params import Params, ParamsError
from wearline.models import build_filter, params_type
from wearline.monitor.decisions import Costs
from wearline.text.durations import ABOVE_ZERO, parse_duration
from wearline_trainer.acceleration import with_acceleration
from wearline_trainer.fit import age, anomaly, fitter, hazard, multi_limit
from wearline_trainer.fit.allowance import with_allowance
from wearline_trainer.fit.hazard import rare
from wearline_trainer.fit.hazard.preparing import mostly_censored
from wearline_trainer.fit.settings import make_settings
from wearline_trainer.history.records import History
from wearline_trainer.lives import Fleet
from wearline_trainer.preparing import MAX_STEPS, Prepared, prepare
from wearline_trainer.preparing.stepping import to_fleet
from wearline_trainer.scoring.backtest import backtest
from wearline_trainer.scoring.evaluation import DEFAULT_COSTS
from wearline_trainer.scoring.training_overlap import training_record
from wearline_trainer.scoring.validation import Checks, Validation
from wearline_trainer.survival import kaplan_meier
from wearline_trainer.weibull import fit_weibull
from wearline_trainer.work import Context

_LEAST_TO_HOLD_OUT = 8  # failures, so that a quarter of them is at least two


class Trained(NamedTuple):
    model: str
    prepared: Prepared
    params: Params
    floor: Params | None  # of the age-only model
    summary: dict[str, Any]  # what the fit adds to the bundle's


class _NoSensorError(InputError):
    pass


def train_bundle(
    history: History,
    context: Context,
    model: str = "auto",
    settings: Mapping[str, Any] | None = None,
    step: float | str | None = None,
    validate: bool = True,
    costs: Costs = DEFAULT_COSTS,
) -> Bundle:
    if model not in TRAINED:
        raise InputError(f"there is no model {model!r}; {suggestion(model, TRAINED)}")
    if history.from_log and model not in ("auto", "age"):
        raise InputError(f"{model} needs a history of readings; work orders alone give --model age")
    model = "age" if history.from_log else model
    if by_itself := model == "auto" and anomaly.suits(history):
        model = "anomaly"
    history = anomaly.as_understood(history, model)
    step = parse_duration(step, history.schema.unit, "--step", ABOVE_ZERO)
    chosen = make_settings(model, settings or {})
    validate = validate and not history.from_log  # no readings, so no moments to forecast from
    for note in history.notes:
        context.note(note)
    if by_itself:
        context.note(anomaly.WHY)
    # Small matrices gain nothing from threads, and sums must not depend on how many there are.
    with threadpool_limits(1):
        train = _way_to_train(model, history)
        model, (blank, fleet, dropped), params, floor, own = train(
            history, chosen, context, step, validate
        )
    ends = fleet.ends * fleet.step
    summary = {
        **training_record(history),
        "asset_count": len({life.asset for life in fleet.lives}),
        "lives": len(fleet.lives),
        "failures": int(fleet.failed.sum()),
        "readings": sum(len(record.times) for record in history.records),
        "life": {"min": ends.min(), "median": np.median(ends), "max": ends.max()},
        "outlasting": float(kaplan_meier(ends, fleet.failed)[1][-1]),
        "dropped": dropped,
        "validation": None,
        "details": {} if model == "limits" else fitter(model).describe(params, fleet.schema),
        **own,
    }
    if history.from_log:
        summary["readings"] = 0
    if model == "age":
        summary["weibull"] = fit_weibull(ends, fleet.failed, costs.failure / costs.planned)
    bundle = replace(blank, model=model, params=params.to_stored()).with_stored_summary(summary)
    bundle = replace(bundle, age_only=floor.to_stored() if floor else None)
    if model != "anomaly":
        with threadpool_limits(1):
            bundle = with_allowance(bundle, fleet)
        bundle = with_acceleration(bundle, fleet)
    return Bundle.from_bytes(bundle.to_bytes())


def _way_to_train(model: str, history: History) -> Callable[..., Trained]:
    if model == "anomaly":
        return _anomaly
    if len(history.schema.limits) > 1:
        few = sum(record.failed for record in history.records) < multi_limit.FEW_FAILURES
        if model == "jump":
            raise InputError("jump follows one limit; with several, use auto or trend")
        if model == "trend" or (model == "auto" and few):
            return _by_limits
    return _auto if model == "auto" else partial(_train, model)


def _by_limits(
    history: History, settings: Any, context: Context, step: float | None, validate: bool
) -> Trained:
    _, fleet, dropped = prepare(history, context, step)
    context.note("Each sensor is followed to its own limit, and the first to reach it counts.")
    blank = multi_limit.bundle_for(fleet, context.seed)
    unused = set(fleet.schema.sensors) - set(blank.schema.sensors)
    dropped |= dict.fromkeys(sorted(unused), "has no limit")
    fleet, params = to_fleet(blank, history), params_type(blank.model).from_stored(blank.params)
    floor = age.fit_curve(fleet) if fleet.failed.any() else None
    # With no failure there is no life to scale the alerts by, as under a bare limit.
    own = {} if floor else {"life": None, "outlasting": 0.0}
    return Trained(blank.model, Prepared(blank, fleet, dropped), params, floor, own)


def _auto(
    history: History, settings: Any, context: Context, step: float | None, validate: bool
) -> Trained:
    """The blend, or `hazard` if most lives did not fail and it does better."""
    by_risk = partial(_train, "hazard", history, hazard.Settings(), step=step)
    if rare.is_the_only_choice(history):
        with contextlib.suppress(_NoSensorError):
            found = by_risk(context=context, validate=validate)
            context.note("Few of many assets failed, so this is hazard: it gives each one's risk.")
            return found
    blend = _train("auto", history, settings, context, step, validate)
    scores = (blend.summary["validation"] or {}).get("scores", {})
    theirs = scores.get("auto", {}).get("brier")
    if theirs is None or not rare.is_worth_trying(history):
        return blend
    try:
        found = by_risk(context=context.quiet(), validate=True)
    except InputError as error:
        context.note(f"A model was passed over: {error}.")
        return blend
    if not (own := found.summary.get("validation")):
        return blend
    ours, better = own["brier"], rare.is_better(own, scores, found.prepared.fleet.failed.mean())
    context.note(
        f"Most lives did not fail, so hazard was tried too. Its Brier score is {ours:.3g} against "
        f"{theirs:.3g}, and it is {'used instead' if better else 'not used'}."
    )
    return found if better else blend


def _anomaly(
    history: History, settings: Any, context: Context, step: float | None, validate: bool
) -> Trained:
    prepared, params, own = anomaly.train(history, settings, context, step)
    has_floor = params.forecaster and prepared.fleet.failed.any()
    floor = age.fit_curve(prepared.fleet) if has_floor else None
    return Trained("anomaly", prepared, params, floor, own)


def _train(
    model: str,
    history: History,
    settings: Any,
    context: Context,
    step: float | None,
    validate: bool,
) -> Trained:
    module = fitter(model)
    if hasattr(module, "prepare"):
        prepared = module.prepare(history, context, step)
    else:
        prepared = prepare(history, context, step, getattr(module, "MAX_STEPS", MAX_STEPS))
    fleet = prepared.fleet
    if model not in ("age", "auto") and not fleet.schema.sensors:
        raise _NoSensorError(f"{model} needs a sensor that varies; without one, use --model age")
    try:
        if model == "hazard" and mostly_censored(history):
            blank, rates, curve, own = rare.fit(prepared.blank, fleet, settings, context, validate)
            return Trained(model, prepared._replace(blank=blank), rates, curve, own)
        params, validation = module.fit(fleet, settings, context)
    except ParamsError as error:
        raise _not_converged(model, error) from error
    _check(model, params, fleet)
    if validation is None and validate and fleet.failed.sum() >= _LEAST_TO_HOLD_OUT:
        validation = _hold_out(model, settings, fleet, context)
    floor = age.fit_curve(fleet) if fleet.failed.any() else None
    return Trained(model, prepared, params, floor, {"validation": validation})


def _check(model: str, params: Params, fleet: Fleet) -> None:
    try:
        trial = backtest(
            build_filter(model, params, fleet.horizon), fleet.lives[0], fleet.horizon, [0]
        )
        if not np.isfinite(trial).all():
            raise ValueError("its forecast is not finite")
    except ValueError as error:
        raise _not_converged(model, error) from error


def _not_converged(model: str, cause: ValueError) -> InputError:
    return InputError(f"{model} did not converge on this history ({cause}); try auto")


def _hold_out(model: str, settings: Any, fleet: Fleet, context: Context) -> dict[str, Any] | None:
    """Scores on a quarter of the assets, by a second fit that did not see them."""
    split = Validation.of(fleet, 4)
    held = fleet.subset(fleet.lives[i] for i in np.flatnonzero(split.folds == 1))
    if not held.failed.any():
        return None
    checks, scores = Checks(held), {}
    with context.progress("Validating on held-out assets", 1) as advance:
        for name, chosen in {"age": age.Settings(), model: settings}.items():
            try:
                params = fitter(name).fit(split.training(1), chosen, context.quiet()).params
            except (InputError, ParamsError):
                return None
            live = build_filter(name, params, fleet.horizon)
            lives = zip(held.lives, checks.rows, strict=True)
            found = np.concatenate([backtest(live, one, fleet.horizon, at) for one, at in lives])
            scores[name] = checks.scores(found, fleet.step)
        advance()
    return {"method": f"{len(held.lives)} held-out lives", "scores": scores}
