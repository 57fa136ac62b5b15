"""Fit `auto`: cross-validate the models by asset, blend those that help, calibrate the blend."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from wearline.domain.schema import Schema
from wearline.errors import InputError
from wearline.formats.catalog import MODELS
from wearline.formats.params import Params, ParamsError
from wearline.models import Member
from wearline.models.auto import AutoParams
from wearline.models.blending import blend
from wearline_trainer.fit import Fitted, fitter
from wearline_trainer.fit.auto import published
from wearline_trainer.fit.auto.choosing import train
from wearline_trainer.fit.blending import choose_members, fit_blend
from wearline_trainer.fit.calibration import fit_uncalibrated
from wearline_trainer.fit.leaning import fit_lean
from wearline_trainer.lives import Fleet
from wearline_trainer.scoring.validation import Validation, can_validate
from wearline_trainer.work import Context

__all__ = ["Settings", "describe", "fit", "train"]

# The sensors must save this share of the age-only CRPS to count. The value is a judgement.
_LEAST_GAIN = 0.03
_CHANCE_GAIN = 0.5  # On noise, the best model can gain this over the root of the failures.
_FEW_FAILURES = 10  # With a threshold and fewer failures, the sensor's paths teach more.
_HMM_STATES = 14  # A fixed number spares a search in every fold, and 14 beat 4 and 8 in trials.


class Trial(NamedTuple):
    model: str
    params: Params
    held_out: np.ndarray  # forecasts [checks, LEVELS]


class Blend(NamedTuple):
    names: list[str]  # of its trials
    params: AutoParams
    held_out: np.ndarray


@dataclass(frozen=True)
class Settings:
    models: Literal["cheap", "all", "fewest"] = "cheap"  # which of `published.MODELS` to try


def fit(fleet: Fleet, settings: Settings, context: Context) -> Fitted[AutoParams]:
    few = fleet.failures < _FEW_FAILURES and not fleet.failed.all()
    if fleet.schema.threshold and (few or not can_validate(fleet)):
        return _trend_and_age(fleet, context)
    if not can_validate(fleet):
        context.note("Too few assets have failed to compare models, so this is age.")
        return Fitted(_alone("age", fleet, context))

    validation = Validation(fleet)
    trials = _try_models(validation, context)
    best = floor = _blended({"age": trials["age"]}, validation)
    usual = _best_blend(trials, validation)
    best = usual if _beats(usual, best, validation) else best
    # These cost the agent more time and memory, so they too must gain clearly to be let in.
    if more := _try_published(settings, validation, best.held_out, context):
        trials |= more
        wider = _best_blend(trials, validation)
        best = wider if _beats(wider, best, validation) else best
    if best is floor:
        context.note(
            "The sensors add nothing to age on held-out assets, so this goes by age alone."
        )
    else:
        shares = zip(best.names, best.params.blend.mean(axis=0), strict=False)
        context.note(f"Chosen: {', '.join(f'{name} {share:.0%}' for name, share in shares)}.")
    forecasts = {name: trial.held_out for name, trial in trials.items()} | {"auto": best.held_out}
    return Fitted(best.params, validation.summary(forecasts))


def _beats(new: Blend, old: Blend, validation: Validation) -> bool:
    """Whether the new blend gains by a margin, and by more than the standard error across lives."""
    checks, failures = validation.checks, validation.fleet.failures
    ours, theirs = (np.bincount(checks.life, checks.crps(one.held_out)) for one in (new, old))
    gains, margin = theirs - ours, max(_LEAST_GAIN, _CHANCE_GAIN / np.sqrt(failures))
    return gains.mean() > max(margin * theirs.mean(), gains.std() / np.sqrt(len(gains)))


def _alone(model: str, fleet: Fleet, context: Context) -> AutoParams:
    params = fit_uncalibrated(model, fitter(model).Settings(), context, fleet)
    members = (Member(model=model, params=params),)
    return AutoParams(members=members, knots=np.array([0.0, 1.0]), blend=np.ones((2, 3)))


def _trend_and_age(fleet: Fleet, context: Context) -> Fitted[AutoParams]:
    context.note(f"{fleet.failures} of {len(fleet.lives)} lives reached the limit: using trend.")
    params = _alone("trend", fleet, context)
    fit_trend = partial(fit_uncalibrated, "trend", fitter("trend").Settings(), context.nested())
    lean, summary = fit_lean(fleet, "trend", fit_trend, context)
    return Fitted(replace(params, lean=lean), summary)


def _try_plain(
    validation: Validation, context: Context, model: str, **settings: Any
) -> dict[str, Trial]:
    fit_one = partial(fit_uncalibrated, model, fitter(model).Settings(**settings), context.nested())
    fits = validation.fit(fit_one, context, model)
    return {model: Trial(model, fits[-1], validation.forecasts(model, fits))}


def _try_models(validation: Validation, context: Context) -> dict[str, Trial]:
    fleet, plain = validation.fleet, partial(_try_plain, validation, context)

    def best_kinds(model: str) -> dict[str, Trial]:
        found = fitter(model).search(validation, fitter(model).Settings(), context)
        return {name: Trial(model, *one) for name, one in found.items()}

    states = int(np.clip(np.quantile(fleet.ends[fleet.failed], 0.1) / 2, 2, _HMM_STATES))
    searches = [partial(best_kinds, "countdown"), partial(best_kinds, "boosted")]
    searches += [partial(plain, "hmm", states=states, rounds=12)]
    searches += [partial(plain, "trend")] if len(fleet.schema.limits) == 1 else []
    return plain("age") | _run(searches if fleet.schema.sensors else [], context)


def _try_published(
    settings: Settings, validation: Validation, to_beat: np.ndarray, context: Context
) -> dict[str, Trial]:
    if settings.models == "fewest":
        return {}
    fleet, behind, in_full = validation.fleet, list[str](), settings.models == "all"

    def search(model: str) -> dict[str, Trial]:
        if in_full or published.is_in_reach(model, validation, to_beat, context.nested()):
            return _try_plain(validation, context, model)
        behind.append(model)
        return {}

    models = published.MODELS if in_full else published.cheap_for(fleet)
    if len(fleet.schema.limits) > 1:
        models = [model for model in models if not MODELS[model].follows_limit]
    trials = _run([partial(search, model) for model in models if fleet.schema.sensors], context)
    if behind:
        context.note(
            f"Too far behind on a fifth of the assets to try further: {', '.join(behind)}."
        )
    return trials


def _run(searches: list[Any], context: Context) -> dict[str, Trial]:
    trials: dict[str, Trial] = {}
    for search in searches:
        try:
            found = search().items()
            trials |= {name: one for name, one in found if np.isfinite(one.held_out).all()}
        except (InputError, ParamsError, np.linalg.LinAlgError) as error:
            context.note(f"A model was passed over: {error}.")
    return trials


def _best_blend(trials: dict[str, Trial], validation: Validation) -> Blend:
    names, forecasts = list(trials), np.array([trial.held_out for trial in trials.values()])
    kept = choose_members(forecasts, validation)
    return _blended({names[k]: trials[names[k]] for k in kept}, validation)


def _blended(chosen: dict[str, Trial], validation: Validation) -> Blend:
    trials, horizon = chosen.values(), float(validation.fleet.horizon)
    forecasts = np.array([one.held_out for one in trials])
    knots, table = fit_blend(forecasts, validation)
    members = tuple(Member(model=trial.model, params=trial.params) for trial in trials)
    params = AutoParams(members=members, knots=knots, blend=table)
    return Blend(list(chosen), params, blend(forecasts, knots, table, horizon))


def describe(params: AutoParams, schema: Schema) -> dict[str, Any]:
    parts = list(zip(params.members, params.blend.mean(axis=0), strict=False))
    if lean := params.lean:
        parts = [(member, weight * (1 - lean.share)) for member, weight in parts]
        parts.append((Member(model="age", params=lean.age), lean.share))
    return {
        "members": [
            {"model": member.model, "weight": round(float(weight), 2)}
            | fitter(member.model).describe(member.params, schema)
            for member, weight in parts
        ]
    }
