"""When the lives that were still working would have failed, so that `boosted` can learn from them.

Where other lives were followed to their end, the ones that looked alike give the answer. Where all
records stop too soon, only the early failures have been seen, so `countdown` extends the life's own
wear curve.
"""

import numpy as np
from sklearn.ensemble import ExtraTreesRegressor

from wearline.models.boosted import Pace
from wearline.models.boosted.features import Features
from wearline.models.countdown import CountdownFilter
from wearline.models.distribution import LEVELS
from wearline_trainer.fit import countdown
from wearline_trainer.fit.boosted.examples import DRAWS
from wearline_trainer.lives import Fleet, Life
from wearline_trainer.scoring.backtest import backtest, states_at
from wearline_trainer.scoring.validation import Validation
from wearline_trainer.survival import kaplan_meier

_GUESSES = 40  # failure times guessed for each life, which are then reduced to DRAWS
# The most rows taken from each failed life, and in all. Neighbouring rows add little.
_ROWS, _MOST_ROWS = 60, 6000


def after_the_record(
    validation: Validation, features: Features, pace: Pace, seed: int
) -> np.ndarray:
    """Equally likely waits [lives, DRAWS] from each record's end to the failure."""
    fleet = validation.fleet
    waits, censored = np.zeros((len(fleet.lives), DRAWS)), np.flatnonzero(~fleet.failed)
    if not len(censored):
        return waits
    lives = [fleet.lives[i] for i in censored]
    times, survival = kaplan_meier(fleet.ends, fleet.failed)
    # Each life's chance of outlasting every record.
    beyond = survival[-1] / survival[np.searchsorted(times, fleet.ends[censored], "right") - 1]
    counts = np.rint(beyond * _GUESSES).astype(int)
    guesses = np.zeros((len(lives), _GUESSES))
    if counts.min() < _GUESSES:
        guesses = _by_failures(validation, lives, features, pace, seed)
    if counts.any():
        for own, quantiles, count in zip(guesses, _by_curves(fleet, lives), counts, strict=True):
            own[:count] = np.interp(_evenly(count), LEVELS, quantiles)
    waits[censored] = np.quantile(guesses, _evenly(DRAWS), axis=1, method="hazen").T
    return waits


def _evenly(count: int) -> np.ndarray:
    return (np.arange(count) + 0.5) / max(count, 1)


def _by_curves(fleet: Fleet, lives: list[Life]) -> list[np.ndarray]:
    """Each life's quantiles of remaining life, by `countdown`."""
    guide = CountdownFilter(countdown.fit_untested(fleet, countdown.Settings()), fleet.horizon)
    return [backtest(guide, life, fleet.horizon, [len(life.age) - 1])[0] for life in lives]


def _by_failures(
    validation: Validation, lives: list[Life], features: Features, pace: Pace, seed: int
) -> np.ndarray:
    """Guesses [lives, _GUESSES] of the life left, each by one tree grown on the failed lives."""
    fleet, checks = validation.fleet, validation.checks

    def table(life: Life, rows: np.ndarray) -> np.ndarray:
        return features.table(*states_at(features, life, fleet.horizon, rows))

    failed, parts = np.flatnonzero(fleet.failed).tolist(), []
    each = int(np.clip(_MOST_ROWS // len(failed), 6, _ROWS))
    for number in failed:
        life = fleet.lives[number]
        rows = np.linspace(0, len(life.age) - 1, each).astype(int)
        own = table(life, rows)
        target = np.log(np.maximum(life.end - own[:, 0], 0.0) / pace.at(own[:, 0]) + pace.near)
        parts.append((own, target, np.full(each, checks.weights[checks.of(number)][0])))
    forest = ExtraTreesRegressor(
        _GUESSES, min_samples_leaf=2, max_features=0.3, random_state=seed % 2**32
    )
    forest.fit(*map(np.concatenate, zip(*parts, strict=True)))
    last = np.concatenate([table(life, np.array([len(life.age) - 1])) for life in lives])
    ages = last[:, 0].astype(float)
    scores = np.array([pace.scores(tree.predict(last), ages) for tree in forest.estimators_])
    unread = np.array([life.end for life in lives]) - ages
    return np.maximum(np.exp(scores) - pace.near - unread, 0.0).T
