"""Fit `countdown`: the noise, the prior over wear curves, and how far to trust the likelihood."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from wearline.domain.schema import Schema
from wearline.errors import InputError
from wearline.models.countdown import CountdownFilter, CountdownParams, Emission
from wearline.models.countdown.sums import BASIS
from wearline.models.distribution import LEVELS
from wearline_trainer.fit import Fitted
from wearline_trainer.fit.calibration import RangeSettings, calibrate
from wearline_trainer.fit.countdown.evidence import Basis, Observed, fit_noise
from wearline_trainer.fit.countdown.prior import fit_mixture, lean_short, tabulate_prior
from wearline_trainer.fit.whitened_index import fit_whitened_index
from wearline_trainer.lives import Fleet
from wearline_trainer.scoring.backtest import states_at
from wearline_trainer.scoring.validation import Validation, can_validate
from wearline_trainer.work import Context

# Tried by cross-validation; about evenly spaced in the logarithm.
_POWERS = (1.0, 0.8, 0.6, 0.45, 0.3, 0.2, 0.1, 0.05, 0.02)
_UNTESTED_POWER = 0.3  # in trials, 0.1 to 0.3 restored most of the range's coverage
_FAILURES_A_MODE = 15  # needed for each mode that is tried, as each has its own prior; a judgement
# A further mode must lower the CRPS by this share, to pay for its time in the agent. The share is
# small, so that the order of the columns does not decide the number of modes.
_MODE_GAIN = 0.005
_FEWEST_LIVES = 2.5  # a mode of one or two lives is an odd asset, not a kind of fault
_NOISE_LIVES = 60  # bounds the time of fitting the noise, which is three numbers a component
_MOST_LIVES = 1000  # more add nothing to a prior of a few hundred numbers


@dataclass(frozen=True)
class Settings(RangeSettings):
    basis: Literal["auto", "exponential", "polynomial"] = "auto"
    modes: int = 0  # 0: by cross-validation
    components: int = 3  # at most
    power: float = 0.0  # 0: by cross-validation

    def __post_init__(self) -> None:
        if not (0 <= self.modes <= 6 and 1 <= self.components <= 6 and 0 <= self.power <= 1):
            raise InputError("countdown takes 0 to 6 modes, 1 to 6 components, a power of 0 to 1")


Candidate = tuple[CountdownParams, np.ndarray]  # with its held-out forecasts [checks, LEVELS]


def fit(fleet: Fleet, settings: Settings, context: Context) -> Fitted[CountdownParams]:
    if fleet.failures < max(2, settings.modes):
        raise InputError("countdown needs two failures or more, and one a mode; try --model auto")
    if not can_validate(fleet):
        return Fitted(fit_untested(fleet, settings))
    validation = Validation(fleet)
    found = search(validation, settings, context).values()
    params, held_out = min(found, key=lambda one: validation.checks.crps(one[1]).mean())
    if settings.ranges == "calibrated":
        return calibrate("countdown", params, held_out, validation)
    return Fitted(params, validation.summary({"countdown": held_out}))


def fit_untested(fleet: Fleet, settings: Settings) -> CountdownParams:
    """Fit without cross-validation, and so with a cautious power on the likelihood."""
    emission = _fit_emission(fleet, settings, _bases(settings)[0])
    params = _fit(emission, settings.modes or 1, fleet)
    return replace(params, power=settings.power or _UNTESTED_POWER)


def _bases(settings: Settings) -> list[str]:
    return ["exponential", "polynomial"] if settings.basis == "auto" else [settings.basis]


def search(validation: Validation, settings: Settings, context: Context) -> dict[str, Candidate]:
    """The best candidate for each basis. Modes are added while each lowers the CRPS enough."""
    fleet, bases, found = validation.fleet, _bases(settings), {}
    most = int(np.clip(fleet.failures // _FAILURES_A_MODE, 1, 3))
    emissions = context.map(partial(_fit_emission, fleet, settings), bases, "countdown: noise")
    for name, emission in zip(bases, emissions, strict=True):
        least = None  # the CRPS of the best candidate so far
        for modes in [settings.modes] if settings.modes else range(1, most + 1):
            label = f"countdown: {name}, {modes} mode{'s' * (modes > 1)}"
            fits = validation.fit(partial(_fit, emission, modes), context, label)
            if least is not None and fits[-1].prior.shares.min() * len(fleet.lives) < _FEWEST_LIVES:
                break
            candidate, crps = _temper(validation, fits, settings)
            if least is not None and crps > (1 - _MODE_GAIN) * least:
                break
            found[f"countdown ({name})"], least = candidate, crps
    return found


def _fit_emission(fleet: Fleet, settings: Settings, name: str) -> Emission:
    """The index and its noise: a few dozen numbers, which every fold shares."""
    index = fit_whitened_index(fleet.lives, settings.components)
    basis = Basis.named(name, fleet.typical_life)
    failures = [life for life in fleet.lives if life.failed]
    sample = fleet.subset(failures[:: 1 + (len(failures) - 1) // _NOISE_LIVES])
    observed = Observed.of(sample.lives, index)
    noise = np.tile([1.0, 0.3, 0.1 * basis.life], (index.size, 1))
    noise[:, 1] += 1e-3 * index.spreads**2
    for _ in range(3):
        sums = observed.sums(basis, noise)
        mixture = fit_mixture(sums, sample, basis, index.spreads, 1, rounds=10)
        means, covariance = mixture.modes[0]
        for k in range(index.size):
            own = slice(k * BASIS, (k + 1) * BASIS)
            spread = covariance[own, own] + np.outer(means[1, own], means[1, own]) * 0.05
            noise[k] = fit_noise(
                observed.component(k), sample.ends, basis, noise[k], (means[0, own], spread)
            )
    return Emission(index=index, rates=basis.rates, life=basis.life, noise=noise)


def _fit(emission: Emission, modes: int, fleet: Fleet) -> CountdownParams:
    if len(fleet.lives) > _MOST_LIVES:
        ranked = sorted(fleet.lives, key=lambda life: (not life.failed, life.end))
        fleet = fleet.subset(ranked[:: 1 + len(ranked) // _MOST_LIVES])
    index, basis = emission.index, Basis(emission.life, emission.rates)
    sums = Observed.of(fleet.lives, index).sums(basis, emission.noise)
    mixture = fit_mixture(sums, fleet, basis, index.spreads, min(modes, fleet.failures))
    prior = tabulate_prior(mixture, fleet.ends, fleet.failed, basis, fleet.horizon)
    return CountdownParams(emission=emission, prior=prior, power=1.0)


def _temper(
    validation: Validation, fits: list[CountdownParams], settings: Settings
) -> tuple[Candidate, float]:
    """Choose the likelihood's power, and whether the prior leans toward short lives."""
    powers = [settings.power] if settings.power else _POWERS
    horizon, checks = validation.fleet.horizon, validation.checks
    forecasts = np.empty((2, len(powers), len(checks.ages), len(LEVELS)))
    versions = [(params, replace(params, prior=lean_short(params.prior))) for params in fits]
    for fold, both in enumerate(versions[:-1]):
        models = [CountdownFilter(params, horizon) for params in both]
        for number in np.flatnonzero(validation.folds == fold).tolist():
            life = validation.fleet.lives[number]
            states, rows = states_at(models[0], life, horizon, checks.rows[number])
            likelihoods, ages = models[0].log_likelihoods(states, rows), states[0][rows, 0]
            for model, own in zip(models, forecasts, strict=True):
                own[:, checks.of(number)] = [model.summarise(likelihoods, ages, p) for p in powers]
    scores = np.array([[checks.crps(one).mean() for one in own] for own in forecasts])
    version, k = divmod(int(scores.argmin()), len(powers))
    best = replace(versions[-1][version], power=powers[k])
    return (best, forecasts[version, k]), float(scores.min())


def describe(params: CountdownParams, schema: Schema) -> dict[str, Any]:
    return {
        "basis": "exponential" if params.emission.rates.any() else "polynomial",
        "components": params.emission.index.size,
        "fault_modes": params.prior.shares.round(2).tolist(),
        "likelihood_power": params.power,
    }
