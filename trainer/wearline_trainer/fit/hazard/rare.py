"""`hazard` where most lives did not fail: cross-validated by scores that count the survivors."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from wearline.errors import InputError
from wearline.formats.bundle import Bundle
from wearline.models.age import AgeFilter
from wearline.models.distribution import LEVELS
from wearline.models.hazard import Channels, HazardFilter, HazardParams
from wearline_trainer.fit import Job, Trained
from wearline_trainer.fit.hazard import by_age, landmarks
from wearline_trainer.fit.hazard.fitting import effects, fit_landmarks, inputs_of
from wearline_trainer.fit.hazard.landmarks import Landmarks
from wearline_trainer.fit.hazard.preparing import mostly_censored
from wearline_trainer.history.records import History
from wearline_trainer.preparing import Prepared
from wearline_trainer.scoring import risk
from wearline_trainer.scoring.validation import Validation, can_validate
from wearline_trainer.scoring.wording import without_nan

_LEAST_FAILURES = 5
_LEAST_WITH_THRESHOLD = 10  # with fewer, the paths to the limit teach more than the failures do
_MANY_LIVES = 500
_LEAST_LIVES = 60  # fewer say little of a small risk
_CLOSE, _CLEAR = 0.1, 0.25  # a small and a clear difference, as shares of a Brier score
# These ceilings on the cumulative hazard within the shortest horizon are tried. Cross-validation
# chooses, because only held-out assets show that a risk is overstated.
_CEILINGS = np.array([1e9, 8.0, 3.0, 1.5, 0.75, 0.3])
# A sensor is a driver if it can multiply the risk by this, or has half the strongest effect.
_DRIVER_FACTOR = 5.0


def is_the_only_choice(history: History) -> bool:
    """Whether the other models would have next to no whole lives to learn from, and take long."""
    records = history.records
    late = np.mean([one.times[0] - one.origin > one.end - one.times[0] for one in records]) > 0.5
    rare = sum(record.failed for record in records) < risk.RARE * len(records)
    return is_worth_trying(history) and rare and bool(late or len(records) >= _MANY_LIVES)


def is_worth_trying(history: History) -> bool:
    failures = sum(record.failed for record in history.records)
    least = _LEAST_WITH_THRESHOLD if history.schema.threshold else _LEAST_FAILURES
    enough = failures >= least and len(history.records) >= _LEAST_LIVES
    return enough and mostly_censored(history) and bool(history.schema.sensors)


def is_better(ours: dict[str, Any], scores: dict[str, Any], failed_share: float) -> bool:
    """Whether `hazard` should replace the blend, which also gives a useful remaining life."""
    ratio = ours["brier"] / max(scores["auto"]["brier"], 1e-12)
    blend_adds_nothing = scores["auto"]["brier"] > (1 - _CLOSE) * scores["age"]["brier"]
    if failed_share < risk.RARE or (blend_adds_nothing and ours["beats_age"]):
        return ratio < 1 + _CLOSE
    return ratio < 1 - _CLEAR


def fit(prepared: Prepared, job: Job) -> Trained:
    fleet, settings = prepared.fleet, job.settings
    channels = landmarks.all_channels(fleet)
    rows = landmarks.gather(fleet, channels)
    params = fit_landmarks(rows, channels)
    outcomes = rows.outcomes(fleet.step)
    horizons = settings.within or risk.usual_horizons(outcomes, fleet.step, fleet.schema.unit)
    if horizons[-1] > (longest := outcomes.remaining.max()):
        raise InputError(
            f"--set horizons: no asset was watched for {horizons[-1]:g} {fleet.schema.unit}; the "
            f"longest record has {longest:g}"
        )
    known = (risk.known(outcomes, within) for within in horizons)
    summary: dict[str, Any] = {
        "risk_horizons": horizons,
        "base_risks": [
            float(weights @ fails / max(weights.sum(), 1e-9)) for fails, weights in known
        ],
        "watched": float(longest),
    }
    prepared = prepared._replace(blank=_with_drivers(prepared.blank, params))
    found = Trained(job.model, prepared, params, by_age.fit_curve(fleet), summary)
    if not can_validate(fleet):
        return found
    validation = Validation(fleet)
    fit_fold = partial(_fit_without, rows, channels, validation.folds[rows.life])
    fits = job.context.map(fit_fold, range(validation.count), "hazard")
    held = [validation.folds[rows.life] == fold for fold in range(validation.count)]

    def held_out(ceiling: float) -> np.ndarray:
        quantiles = np.empty((len(rows.life), len(LEVELS)))
        for own, its in zip(fits, held, strict=True):
            live = HazardFilter(replace(own, ceiling=ceiling), fleet.horizon)
            quantiles[its] = live.at(inputs_of(own.channels, rows.inputs[its]), rows.silent[its])
        return quantiles * fleet.step

    ceiling = min(
        _CEILINGS * fleet.step / horizons[0],
        key=lambda one: risk.log_loss(outcomes, held_out(one), horizons[0]),
    )
    found = found._replace(params=replace(params, ceiling=ceiling))
    if not job.validate:
        return found
    ours, fits = held_out(ceiling), [replace(own, ceiling=ceiling) for own in fits]
    floor = np.empty_like(ours)
    for training, its in zip(validation.trainings(), held, strict=True):
        curve = AgeFilter(by_age.fit_curve(training), fleet.horizon)
        floor[its] = curve.at(rows.age[its]) * fleet.step
    summary["validation"] = {
        "method": f"{validation.count}-fold cross-validation by asset",
        "risk": {
            name: [risk.score(outcomes, quantiles, within) for within in horizons]
            for name, quantiles in (("age", floor), ("hazard", ours))
        },
        # This is scored as `auto` scores its blend, so that the two can be compared.
        "brier": validation.checks.brier(validation.forecasts("hazard", fits)),
        "beats_age": risk.beats(outcomes, ours, floor, horizons[0]),
    }
    return found._replace(summary=without_nan(summary))


def _fit_without(rows: Landmarks, channels: Channels, folds: np.ndarray, fold: int) -> HazardParams:
    return fit_landmarks(rows.at(folds != fold), channels)


def _with_drivers(blank: Bundle, params: HazardParams) -> Bundle:
    """Name as drivers the sensors that raise the risk, as few failures show no trend over life."""
    own, counters = effects(params), params.channels.columns[params.channels.counts > 0]
    # A counter is never a driver by falling, as running hours would be if young assets fail more.
    own[counters] = np.maximum(own[counters], 0.0)
    own = own[: len(blank.schema.sensors)]
    strongest = max(np.abs(own).max(), 1e-9)
    named = np.abs(own) >= min(np.log(_DRIVER_FACTOR), strongest / 2)
    wear = np.where(named, own / strongest, 0.0)
    return replace(blank, preparation=blank.preparation | {"wear": wear})
