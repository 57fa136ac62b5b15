"""Cross-validation by asset, on a few readings of each life. Times are in steps."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from wearline.formats.params import Params
from wearline.models import build_filter
from wearline.models.base import Filter
from wearline.models.distribution import LEVELS, P05, P95, WEIGHTS, mean
from wearline_trainer.fit import ModelParams, age
from wearline_trainer.lives import Fleet
from wearline_trainer.scoring.backtest import backtest
from wearline_trainer.scoring.risk import chances_of
from wearline_trainer.survival import kaplan_meier
from wearline_trainer.work import Context

FOLDS = 5  # This is the customary number. Each fold costs a fit of every model.
_CHECKS = 24  # A life is scored at so many readings, as neighbours have much the same error.
_MOST_CHECKS = 12_000  # This bounds the time for a large fleet.
_LEAST_FOLLOWED = 0.1  # This caps the weight of a failure at an age that few records reach.
_BRIER_HORIZONS = np.array([0.025, 0.05, 0.1, 0.2])  # These are shares of the longest record.


class Checks:
    """The readings at which forecasts are scored, and what really followed each.

    A life that did not fail shows only that a forecast was too short. To keep scores fair, what
    is known is weighted by the inverse chance that a life was followed for that long.
    """

    def __init__(self, fleet: Fleet) -> None:
        each = int(np.clip(_MOST_CHECKS // len(fleet.lives), 6, _CHECKS))
        shares = (np.arange(each) + 0.5) / each
        self.rows = [
            np.maximum(np.searchsorted(life.age, shares * life.end, side="right") - 1, 0)
            for life in fleet.lives
        ]
        self._fleet, self._each = fleet, each
        self.life = np.repeat(np.arange(len(fleet.lives)), each)
        ages = [life.age[rows] for life, rows in zip(fleet.lives, self.rows, strict=True)]
        self.ages, self.failed = np.concatenate(ages), fleet.failed[self.life]
        ends = fleet.ends[self.life]
        self.truth = np.maximum(ends - self.ages, 0.0)
        times, followed = kaplan_meier(fleet.ends, ~fleet.failed)
        stretch = 1 / np.maximum(np.r_[1.0, followed], _LEAST_FOLLOWED)
        stretched = np.cumsum(np.diff(times, prepend=0) * stretch[:-1])
        self._clock = np.r_[0.0, times], np.r_[0.0, stretched]
        self._stretch, self._ends = (times, stretch), ends
        self.weights = self.failed * stretch[np.searchsorted(times, ends)]

    def of(self, life: int) -> slice:
        return slice(life * self._each, (life + 1) * self._each)

    def forecasts(self, model: Filter) -> np.ndarray:
        """[checks, LEVELS] by one model for every life."""
        lives = zip(self._fleet.lives, self.rows, strict=True)
        return np.concatenate([backtest(model, one, self._fleet.horizon, at) for one, at in lives])

    def crps(self, quantiles: np.ndarray, rows: Any = slice(None)) -> np.ndarray:
        """The CRPS of each of the forecasts [rows, LEVELS], weighted for the records that stop early."""
        truth, ages = self.truth[rows, None], self.ages[rows, None]
        if self.failed.all():
            short = truth - quantiles
        else:
            end, forecast = (np.interp(ages + one, *self._clock) for one in (truth, quantiles))
            short = end - forecast
        long = self.weights[rows, None] * np.maximum(quantiles - truth, 0.0)
        losses = LEVELS * np.maximum(short, 0.0) + (1 - LEVELS) * long
        return 2.0 * (losses * WEIGHTS).sum(axis=1)

    def brier(self, quantiles: np.ndarray) -> float:
        """The Brier score, averaged over horizons that the records reach. A life counts by its length."""
        (times, stretch), found = self._stretch, []
        for within in _BRIER_HORIZONS * times[-1]:
            fails = self.failed & (self.truth <= within)
            until = self.ages + np.minimum(self.truth, within)
            weights = (fails | (self.truth >= within)) * (self.truth > 0) * self._ends
            weights *= self.ages + within <= times[-1]  # Past that, only failures are known.
            weights *= stretch[times.searchsorted(until)] / stretch[times.searchsorted(self.ages)]
            chances = chances_of(quantiles, within)
            found.append(weights @ (chances - fails) ** 2 / max(weights.sum(), 1e-9))
        return float(np.mean(found))

    def scores(self, quantiles: np.ndarray, step: float) -> dict[str, float]:
        """The scores of forecasts [checks, LEVELS], in the bundle's unit."""
        covered = (quantiles[:, P05] <= self.truth) & (self.truth <= quantiles[:, P95])
        squares = np.average((mean(quantiles) - self.truth) ** 2, weights=self.weights)
        return {
            "crps": float(self.crps(quantiles).mean() * step),
            "rmse": float(np.sqrt(squares) * step),
            "coverage": float(np.average(covered, weights=self.weights)),
            **({"brier": self.brier(quantiles)} if self.failed.mean() < 0.5 else {}),
        }


class Validation:
    """A fleet in folds. Assets are dealt out by outcome and length, so that the folds are alike."""

    def __init__(self, fleet: Fleet, most_folds: int = FOLDS) -> None:
        ranked = sorted(fleet.lives, key=lambda life: (not life.failed, life.end))
        places = {asset: i for i, asset in enumerate(dict.fromkeys(life.asset for life in ranked))}
        # With one machine, its lives are held out in turn.
        turns = [places[life.asset] if len(places) > 1 else i for i, life in enumerate(fleet.lives)]
        self.fleet, self.checks = fleet, Checks(fleet)
        self.folds = np.array(turns) % most_folds  # [lives]
        self.count = int(self.folds.max()) + 1

    def training(self, fold: int) -> Fleet:
        return self.fleet.subset(self.fleet.lives[i] for i in np.flatnonzero(self.folds != fold))

    def trainings(self) -> list[Fleet]:
        return [self.training(fold) for fold in range(self.count)]

    def fit(
        self, fit: Callable[[Fleet], ModelParams], context: Context, label: str
    ) -> list[ModelParams]:
        """Params for each fold, and last for the whole fleet."""
        return context.map(fit, [*self.trainings(), self.fleet], label)

    def forecasts(self, model: str, fits: Sequence[Params]) -> np.ndarray:
        """[checks, LEVELS], each by the fit that did not see its asset."""
        horizon = self.fleet.horizon
        live = [build_filter(model, params, horizon) for params in fits[: self.count]]
        lives = zip(self.fleet.lives, self.folds, self.checks.rows, strict=True)
        return np.concatenate([backtest(live[fold], one, horizon, at) for one, fold, at in lives])

    def summary(self, forecasts: dict[str, np.ndarray]) -> dict[str, Any]:
        """What the bundle says of its validation. The age-only model is always in it."""
        if "age" not in forecasts:
            floor = self.forecasts("age", self.fit(age.fit_curve, Context(jobs=1), "age"))
            forecasts = {"age": floor} | forecasts
        scores = {name: self.checks.scores(one, self.fleet.step) for name, one in forecasts.items()}
        return {"method": f"{self.count}-fold cross-validation by asset", "scores": scores}


def can_validate(fleet: Fleet) -> bool:
    """Whether every fold would have failures to learn from."""
    return len(set(Validation(fleet).folds[fleet.failed])) >= 3
