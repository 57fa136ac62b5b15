"""Fit `boosted`: trees and lines on running features, calibrated on held-out assets."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np

from wearline.domain.schema import Schema
from wearline.errors import InputError
from wearline.features.whitened import WhitenedIndex
from wearline.models.boosted import BoostedParams, Pace
from wearline.models.boosted.features import Channels, Features
from wearline.models.boosted.silence import condition_on_survival
from wearline.models.boosted.slopes import Slopes
from wearline.models.boosted.trees import Trees
from wearline.numerics.interpolation import interpolate_rows
from wearline_trainer.fit import Fitted
from wearline_trainer.fit.boosted.calibration import calibrate
from wearline_trainer.fit.boosted.censored import after_the_record
from wearline_trainer.fit.boosted.duty import fit_duty
from wearline_trainer.fit.boosted.examples import DRAWS, Examples, for_lines, for_trees
from wearline_trainer.fit.boosted.lines import fit_lines
from wearline_trainer.fit.boosted.past import fit_past
from wearline_trainer.fit.boosted.trees import boost
from wearline_trainer.fit.whitened_index import fit_whitened_index
from wearline_trainer.lives import Fleet
from wearline_trainer.scoring.backtest import states_at
from wearline_trainer.scoring.validation import Validation, can_validate
from wearline_trainer.work import Context

# The spans and then the baseline's, as shares of the typical life. Short ones suit precise
# sensors. They were chosen by cross-validation on training assets.
_MEMORIES = {"long": (0.02, 0.07, 0.25, 0.8, 0.08), "short": (0.005, 0.025, 0.12, 0.6, 0.01)}
# Short spans are also tried when the index's spread is over this many times its noise.
_PRECISE = 10.0
_VERY_PRECISE = 20.0  # above this ratio, slopes do clearly better than plain means
_MOST_COMPONENTS = 6  # each adds a dozen features; C-MAPSS needs two or three
# Up to this many sensors are channels beside the components. More would swell the features.
_MOST_SENSORS = 8
# With this many failures, the lines' fitted share counts as much as the default of a half.
_PRIOR_LIVES = 30
# The lines' score is left unclipped at this share of held-out readings. Without clipping, it would
# dilute the trees' warning of very early wear.
_UNCLIPPED = 0.99
_NEAR = 0.1  # `Pace.near` as a share of the typical life, set by judgement
_STANDARD = 0.5  # the pace is 1 at this share of the typical life


@dataclass(frozen=True)
class Settings:
    trees: int = 150
    rate: float = 0.05
    memory: Literal["auto", "long", "short"] = "auto"
    components: int = 0  # at most; 0: by cross-validation

    def __post_init__(self) -> None:
        if not (1 <= self.trees <= 800 and 0 < self.rate <= 1):
            raise InputError("boosted takes 1 to 800 trees, and a rate above 0 and at most 1")
        if not 0 <= self.components <= _MOST_COMPONENTS:
            raise InputError(f"boosted takes 0 to {_MOST_COMPONENTS} components")


def fit(fleet: Fleet, settings: Settings, context: Context) -> Fitted[BoostedParams]:
    if not can_validate(fleet):
        raise InputError("boosted needs failures of three assets or more; try --model auto")
    validation = Validation(fleet)
    found = search(validation, settings, context).values()
    params, held_out = min(found, key=lambda one: validation.checks.crps(one[1]).mean())
    return Fitted(params, validation.summary({"boosted": held_out}))


def search(
    validation: Validation, settings: Settings, context: Context
) -> dict[str, tuple[BoostedParams, np.ndarray]]:
    """For each kind tried: its params, and forecasts [checks, LEVELS] on held-out assets.

    With few assets, each further component helps the trees to memorise them. So a lean kind with
    only the first component is tried too.
    """
    fleet, found = validation.fleet, {}
    life, waits = fleet.typical_life, None
    full = fit_whitened_index(fleet.lives, settings.components or _MOST_COMPONENTS)
    lean = full if settings.components else fit_whitened_index(fleet.lives, 1)
    memory = "long" if settings.memory == "auto" else settings.memory
    kinds = {"boosted": (full, memory)}
    if lean.size < full.size:
        kinds["boosted (lean)"] = lean, memory
    if settings.memory == "auto" and full.spreads[0] > _PRECISE:
        kinds["boosted (short memory)"] = lean, "short"
    pace = Pace(_NEAR * life, _STANDARD * life, float(fleet.ends.max()), 0.0)
    for name, (index, memory) in kinds.items():
        channels = _channels(fleet, index, life, memory)
        features = Features(channels, fit_past(fleet, channels))
        if waits is None:  # estimated once, with the first kind, which has the most features
            waits = after_the_record(validation, features, pace, context.seed)
        found[name] = _validate(validation, features, waits, pace, settings, context)
    return found


def _validate(
    validation: Validation,
    features: Features,
    waits: np.ndarray,
    pace: Pace,
    settings: Settings,
    context: Context,
) -> tuple[BoostedParams, np.ndarray]:
    fleet, checks = validation.fleet, validation.checks
    paced = for_trees(validation, features, waits, pace)
    pace, near = pace._replace(level=float(paced.target.mean())), pace.near
    folds = [*range(validation.count), -1]  # The last fit leaves no fold out.
    grow = partial(_fit, paced._replace(target=paced.target - pace.level), settings, context.seed)
    fits = context.map(grow, folds, "boosted")
    lines = fit_lines(for_lines(validation, features, waits, pace), folds)

    by_trees, by_lines, silences = np.empty((3, len(checks.ages)))
    for number, (one, fold) in enumerate(zip(fleet.lives, validation.folds, strict=True)):
        reached = states_at(features, one, fleet.horizon, checks.rows[number])
        rows = checks.of(number)
        table, silences[rows] = features.table(*reached), features.silences(*reached)
        by_trees[rows] = pace.scores(fits[fold].sums(table), table[:, 0].astype(np.float64))
        by_lines[rows] = lines[fold].scores(table)
    truth = np.log((checks.truth + silences)[:, None] + waits[checks.life] + near)
    reach = float(np.quantile(np.abs(by_lines - by_trees), _UNCLIPPED))
    apart = np.clip(by_lines - by_trees, -reach, reach)
    share = _line_share(apart, truth.mean(axis=1) - by_trees, fleet.failures)
    scores = by_trees + share * apart
    knots, logs = calibrate(np.repeat(scores, DRAWS), truth.ravel(), fleet.failures)
    quantiles = np.clip(np.exp(logs) - near, 0.0, fleet.horizon)
    params = BoostedParams(
        channels=features.channels,
        past=features.past,
        trees=fits[-1],
        lines=lines[-1],
        line_share=share,
        line_reach=reach,
        pace=pace,
        knots=knots,
        quantiles=quantiles.astype(np.float32),
    )
    last_informed = interpolate_rows(scores, knots, quantiles)
    return params, condition_on_survival(last_informed, silences, float(fleet.horizon))


def _line_share(disagreement: np.ndarray, misses: np.ndarray, failures: int) -> float:
    """The lines' weight, fitted to the trees' errors and shrunk toward a half if few failed."""
    covariance = np.cov(disagreement, misses)
    fitted = np.clip(covariance[0, 1] / (covariance[0, 0] + 1e-12), 0.0, 1.0)
    return float((failures * fitted + _PRIOR_LIVES / 2) / (failures + _PRIOR_LIVES))


def _channels(fleet: Fleet, index: WhitenedIndex, life: float, memory: str) -> Channels:
    sensors = len(fleet.schema.sensors)
    columns = np.arange(sensors if 1 < sensors <= _MOST_SENSORS else 0)
    spans, slopes = np.maximum(life * np.array(_MEMORIES[memory]), 1.0), None
    start = _usual_levels([one.values[:5] for one in fleet.lives], index, columns)
    if index.spreads[0] > _VERY_PRECISE:
        end = _usual_levels([one.values[-3:] for one in fleet.lives if one.failed], index, columns)
        slopes = Slopes(end[0], life)
    duty = fit_duty(fleet, float(spans[2]))
    return Channels(
        index=index, columns=columns, spans=spans, start=start, slopes=slopes, duty=duty
    )


def _usual_levels(
    readings: list[np.ndarray], index: WhitenedIndex, columns: np.ndarray
) -> np.ndarray:
    """The mean level of each channel over these readings."""
    values = np.concatenate(readings)
    known = np.isfinite(values)
    usual = np.where(known, values, 0.0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    return np.r_[(usual - index.mean) @ index.directions, usual[columns]]


def _fit(examples: Examples, settings: Settings, seed: int, fold: int) -> Trees:
    rows = examples.folds != fold
    return boost(examples.table[rows], examples.target[rows], settings.trees, settings.rate, seed)


def describe(params: BoostedParams, schema: Schema) -> dict[str, Any]:
    channels = params.channels
    duty = [schema.conditions[k] for k in channels.duty.columns] if channels.duty else []
    return {
        "trees": len(params.trees.splits),
        "channels": channels.count,
        "features": "slopes" if channels.slopes else "means",
        "line_share": round(params.line_share, 2),
    } | ({"duty": duty} if duty else {})
