"""Calibrating one model's range on held-out assets, in the way that `auto` does for its blend."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, wraps
from typing import Any, Literal, TypeVar, cast

import numpy as np

from wearline.errors import InputError
from wearline.formats.params import Params, ParamsError
from wearline.models.blending import Calibration, calibrated
from wearline_trainer.fit import Fitted, fitter
from wearline_trainer.fit.blending import fit_blend
from wearline_trainer.lives import Fleet
from wearline_trainer.scoring.validation import Validation, can_validate
from wearline_trainer.work import Context

Fit = TypeVar("Fit", bound=Callable[..., Any])

_FOLDS = 3  # each costs a fit, and every life is held out once however few there are


@dataclass(frozen=True, kw_only=True)
class RangeSettings:
    ranges: Literal["calibrated", "model"] = "calibrated"  # the papers have "model"


def calibrating(model: str) -> Callable[[Fit], Fit]:
    """Decorate a model's `fit` to calibrate its range. Its Settings must be RangeSettings."""

    def decorate(fit: Fit) -> Fit:
        @wraps(fit)
        def fit_and_calibrate(fleet: Fleet, settings: Any, context: Context) -> Fitted[Any]:
            fitted = fit(fleet, settings, context)
            if settings.ranges == "model" or not can_validate(fleet):
                return fitted
            validation = Validation(fleet, _FOLDS)
            fit_part = partial(fit_uncalibrated, model, settings, context.nested())
            try:
                fits = context.map(
                    fit_part, validation.trainings(), "Calibrating on held-out assets"
                )
            except (InputError, ParamsError) as error:
                context.note(
                    f"The range is not calibrated, as a fit to fewer assets failed: {error}."
                )
                return fitted
            return calibrate(model, fitted.params, validation.forecasts(model, fits), validation)

        return cast(Fit, fit_and_calibrate)

    return decorate


def fit_uncalibrated(model: str, settings: Any, context: Context, fleet: Fleet) -> Params:
    if isinstance(settings, RangeSettings):
        settings = replace(settings, ranges="model")
    return fitter(model).fit(fleet, settings, context).params


def calibrate(model: str, params: Any, held_out: np.ndarray, validation: Validation) -> Fitted[Any]:
    """`held_out` [checks, LEVELS] are the forecasts of fits that did not see those assets."""
    knots, table = fit_blend(held_out[None], validation)
    calibration = Calibration(knots=knots, stretches=table[:, 1:])
    stretched = calibrated(held_out, calibration, validation.fleet.horizon)
    return Fitted(replace(params, calibration=calibration), validation.summary({model: stretched}))
