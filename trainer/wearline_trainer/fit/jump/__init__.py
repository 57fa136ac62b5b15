"""Fit `jump`: the jumps from the increments, then the sensor's noise and the spread of drifts."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
from scipy import optimize

from wearline.domain.schema import Schema
from wearline.errors import InputError
from wearline.models.jump import MAX_PARTICLES, JumpParams, Level
from wearline.models.jump.process import Process, correct, drift_time, predict
from wearline.numerics.jit import kernel
from wearline_trainer import preparing
from wearline_trainer.fit import Fitted
from wearline_trainer.fit.calibration import RangeSettings, calibrating
from wearline_trainer.fit.jump.increments import Increments, by_em, by_likelihood, log_joint
from wearline_trainer.fit.jump.rates import central, fit_rates
from wearline_trainer.fit.pca_index import fit_pca_index
from wearline_trainer.lives import Fleet
from wearline_trainer.work import Context

_LEAST_INCREMENTS = 8  # about one for each number that is fitted
_MOST_INCREMENTS = 150_000  # bounds the time; twice the paper's record
_LEAST_PATHS = 3  # fewer say too little of how slow an asset can be
_CURVE_EVIDENCE = 4.0  # the log likelihood that a curved drift must gain over a constant one

# Steps are kept fine, because jumps would be averaged away in wider ones.
prepare = partial(preparing.prepare, max_steps=100_000)


@dataclass(frozen=True)
class Settings(RangeSettings):
    estimator: Literal["likelihood", "em"] = "likelihood"
    drift: Literal["auto", "linear", "power"] = "auto"
    particles: int = 64
    paths: int = 400

    def __post_init__(self) -> None:
        if not (1 <= self.particles <= MAX_PARTICLES and 20 <= self.paths <= 10 * MAX_PARTICLES):
            raise InputError(f"jump takes 1 to {MAX_PARTICLES} particles and 20 to 40960 paths")
        if (self.estimator, self.drift) == ("em", "power"):
            raise InputError("only estimator=likelihood can fit drift=power")


@calibrating("jump")
def fit(fleet: Fleet, settings: Settings, context: Context) -> Fitted[JumpParams]:
    level, limit_spread = _choose_level(fleet)
    paths: list[np.ndarray] = []
    for life in fleet.lives:
        x = level.apply(life.values, life.signal)[0]
        known = ~np.isnan(x)
        if known.sum() >= 2 and sum(len(path) for path in paths) < _MOST_INCREMENTS:
            paths.append(np.c_[life.age[known], x[known]])
    if sum(len(path) - 1 for path in paths) < _LEAST_INCREMENTS:
        raise InputError(f"jump needs {_LEAST_INCREMENTS} changes between readings or more")
    with context.progress("Fitting the jump diffusion", 1) as advance:
        process = fit_process(paths, float(np.median([path[-1, 0] for path in paths])), settings)
        advance()
    process, rates = process._replace(limit_spread=limit_spread), None
    if process.rate_top > 0:
        rates = fit_rates(*increments_of(paths), process, np.random.default_rng(context.seed))
        process = central(process, rates) if settings.estimator == "likelihood" else process
    return Fitted(
        JumpParams(
            level=level,
            process=process,
            rates=rates,
            least_wear=_least_wear(paths, process),
            particles=settings.particles,
            paths=settings.paths,
        )
    )


def _choose_level(fleet: Fleet) -> tuple[Level, float]:
    """Without a threshold, the limit is where the health index stood at the failures."""
    if threshold := fleet.schema.threshold:
        signal = np.concatenate([life.signal for life in fleet.lives])
        scale = float(np.sqrt(np.nanmean(np.r_[(signal - threshold.value) ** 2, 0.0]))) or 1.0
        sign = 1 if threshold.rising else -1
        return Level(index=None, limit=threshold.value, scale=sign * scale), 0.0
    index = fit_pca_index(fleet.lives)
    series = [index.apply(life.values)[0] for life in fleet.lives if life.failed]
    ends = [one[~np.isnan(one)][-1] for one in series if np.isfinite(one).any()]
    if not ends:
        raise InputError("jump needs a --threshold, or a life that failed to learn one from")
    spread = np.sqrt((np.var(ends) * len(ends) + 0.3**2) / len(ends))
    return Level(index=index, limit=float(np.mean(ends)), scale=1.0), float(spread)


def _least_wear(paths: list[np.ndarray], process: Process) -> float | None:
    """Where jumps heal, the floor under the pace of wear with those jumps counted."""
    if process.rate_top == 0 or process.jump_mean >= 0:
        return None
    data, owners = increments_of(paths)
    return _least_pace(np.bincount(owners, data.change), data, owners, process)


def _least_pace(
    rises: np.ndarray, data: Increments, owners: np.ndarray, process: Process
) -> float | None:
    """Half the pace of the slowest path, if there are enough paths and all of them rise."""
    slowest = float((rises / np.bincount(owners, data.drift_time(process))).min())
    return slowest / 2 if slowest > 0 and len(rises) >= _LEAST_PATHS else None


def increments_of(paths: list[np.ndarray]) -> tuple[Increments, np.ndarray]:
    """The increments of all paths, and the number of the path that each comes from."""
    starts, ends = (
        np.concatenate([path[part] for path in paths]) for part in (np.s_[:-1], np.s_[1:])
    )
    owners = np.repeat(np.arange(len(paths)), [len(path) - 1 for path in paths])
    return Increments(ends[:, 1] - starts[:, 1], starts[:, 0], ends[:, 0]), owners


def fit_process(paths: list[np.ndarray], life: float, settings: Settings) -> Process:
    """Each path is [readings, 2]: ages and levels."""
    data, owners = increments_of(paths)
    blank = Process(*[0.0] * (len(Process._fields) - 1))._replace(power=1.0, life=life)
    process = by_em(data, blank)
    if settings.estimator == "likelihood":
        process = by_likelihood(data, process, settings.drift == "power")

    calm = process._replace(rate_top=0.0, drift=data.change.sum() / data.span.sum())
    scatter = np.mean((data.change - calm.drift * data.span) ** 2 / data.span)
    calm = calm._replace(diffusion=max(np.sqrt(scatter), 1e-6))
    gain = np.diff([np.logaddexp.reduce(log_joint(data, one)).sum() for one in (calm, process)])[0]
    if gain < 2.5 * np.log(len(data.span)):  # BIC, for the five numbers that jumps take
        process = calm
    counts = log_joint(data, process).argmax(axis=0).astype(float)

    fits = [_fit_noise(paths, counts, process, curved=settings.drift == "power")]
    if (settings.estimator, settings.drift) == ("likelihood", "auto"):
        curved, cost = _fit_noise(paths, counts, fits[0][0], curved=True)
        fits.append((curved, cost + _CURVE_EVIDENCE))
    process = min(fits, key=lambda fit: fit[1])[0]
    firsts = np.array(
        [path[0, 1] - process.drift * drift_time(process, path[0, 0]) for path in paths]
    )
    unsure = (process.drift_spread**2 + process.diffusion**2 / life) / len(paths)
    calm_changes = np.bincount(owners, data.change - counts * process.jump_mean)
    return process._replace(
        least_drift=_least_pace(calm_changes, data, owners, process) or process.least_drift,
        start=firsts.mean(),
        start_spread=np.hypot(firsts.std(), 0.3 / len(paths)),
        drift_spread=np.sqrt(
            process.drift_spread**2 + unsure + (0.2 * process.drift / len(paths)) ** 2
        ),
    )


def _fit_noise(
    paths: list[np.ndarray], counts: np.ndarray, start: Process, curved: bool
) -> tuple[Process, float]:
    """Given the jumps, the paths are Gaussian, and the Kalman filter gives their likelihood."""
    readings, bounds = np.concatenate(paths), np.cumsum([0, *map(len, paths)])
    pace = abs(start.drift) + start.diffusion / np.sqrt(start.life)
    jitter = np.sqrt(np.median(np.diff(paths[0][:, 0]))) * start.diffusion + start.noise

    def process(point: np.ndarray) -> Process:
        return start._replace(
            drift=start.drift + pace * point[0],
            drift_spread=pace * abs(point[1]),
            diffusion=start.diffusion * np.exp(np.clip(point[2], -8, 3)),
            noise=jitter * np.hypot(point[3], 1e-3),
            power=start.power * np.exp(np.clip(point[4], -1.5, 2)) if curved else 1.0,
        )

    def cost(point: np.ndarray) -> float:
        return _cost(readings, bounds, counts, Process(*map(float, process(point))))

    options = {"xtol": 1e-3, "ftol": 1e-7, "maxfev": 1200}
    found = optimize.minimize(cost, [0.0, 0.2, -0.2, 0.3, 0.0], method="Powell", options=options)
    return Process(*map(float, process(found.x))), float(found.fun)


@kernel()
def _cost(readings: np.ndarray, bounds: np.ndarray, counts: np.ndarray, process: Process) -> float:
    total, noise = 0.0, process.noise**2
    for path in range(len(bounds) - 1):
        state: Any = (readings[bounds[path], 1], process.drift, noise, 0.0, process.drift_spread**2)
        shape = drift_time(process, readings[bounds[path], 0])
        for i in range(bounds[path] + 1, bounds[path + 1]):
            jumps, before, shape = counts[i - path - 1], shape, drift_time(process, readings[i, 0])
            spread = process.diffusion**2 * (readings[i, 0] - readings[i - 1, 0])
            level, drift, ll, ld, dd = predict(
                state, shape - before, spread + jumps * process.jump_spread**2
            )
            level += jumps * process.jump_mean
            total += 0.5 * ((readings[i, 1] - level) ** 2 / (ll + noise) + math.log(ll + noise))
            state = correct((level, drift, ll, ld, dd), readings[i, 1], noise)
    return total


def describe(params: JumpParams, schema: Schema) -> dict[str, Any]:
    """Sizes are given in the followed column's own unit, and times in steps."""
    p, scale = params.process, params.level.scale
    numbers = {
        "drift": p.drift * scale,
        "jump_mean": p.jump_mean * (p.rate_top > 0) * scale,
        "drift_spread": p.drift_spread * abs(scale),
        "diffusion": p.diffusion * abs(scale),
        "noise": p.noise * abs(scale),
        "jump_spread": p.jump_spread * (p.rate_top > 0) * abs(scale),
        "drift_power": p.power,
        "limit": params.level.limit,
    }
    found = {
        "follows": schema.threshold.column if schema.threshold else "health index",
        **{name: float(f"{value:.4g}") for name, value in numbers.items()},
        "theta": [float(f"{value:.4g}") for value in (p.rate_slope, p.rate_start, p.rate_top)],
    }
    if params.rates is not None:
        ends = np.quantile(params.rates.draws[:, 2], [0.05, 0.95])
        found["top_rate_range"] = [float(f"{end:.3g}") for end in ends]
    return found
