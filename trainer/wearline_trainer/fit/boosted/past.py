"""Fit the unseen past of `boosted`: what an asset's first level says of its means until then."""

import numpy as np

from wearline.models.boosted.features import SPANS, Channels, Features, Past
from wearline_trainer.lives import Fleet, Life
from wearline_trainer.scoring.backtest import states_at

# The knots lie at these shares of the way from the usual first age to `_GREAT_AGE`. They are denser
# early in life, where the means change fastest.
_KNOTS = np.linspace(0, 1, 13) ** 1.5
_GREAT_AGE = 0.9  # a quantile of the lives' lengths; beyond it too few are left to fit
_MOST_LIVES = 200  # bounds the time; plenty for a line
_LEAST_LIVES = 3  # two would fit any line exactly
_SHRINKAGE = 1.0  # each slope is shrunk toward the previous knot's, with this weight in lives


def fit_past(fleet: Fleet, channels: Channels) -> Past:
    origin = float(np.median([life.age[0] for life in fleet.lives])) + 1.0
    reach = max(float(np.quantile(fleet.ends, _GREAT_AGE)) - origin, 1.0)
    ages = origin + reach * _KNOTS
    lines = np.zeros((len(ages), channels.tracks, SPANS + 1, 2))
    lines[..., 1] = 1.0
    features = Features(channels, Past(ages=ages, lines=lines))
    whole = [life for life in fleet.lives if life.age[0] <= origin]
    whole = whole[:: 1 + len(whole) // _MOST_LIVES]
    for k in range(1, len(ages)):
        old_enough = [life for life in whole if life.age[-1] >= ages[k]]
        if len(old_enough) < _LEAST_LIVES:
            lines[k] = lines[k - 1]
            continue
        pairs = [_level_and_past(features, life, ages[k], fleet.horizon) for life in old_enough]
        level, before = (np.array(side, float) for side in zip(*pairs, strict=True))
        moved = level - level.mean(axis=0)
        belief = _SHRINKAGE * moved.var(axis=0) + 1e-12
        pull = (moved * before).sum(axis=0) + belief * lines[k - 1, ..., 1]
        slopes = pull / ((moved**2).sum(axis=0) + belief)
        lines[k] = np.stack([(before - slopes * level).mean(axis=0), slopes], axis=-1)
    return Past(ages=ages, lines=lines.astype(np.float32))


def _level_and_past(
    features: Features, life: Life, age: float, horizon: int
) -> tuple[np.ndarray, np.ndarray]:
    """The baseline [tracks, 1] if first seen at this age, and the means that it had before."""
    first = int(np.searchsorted(life.age, age))
    rest = life.from_row(first)
    last = min(int(features.channels.spans[-1]), len(rest.age) - 1)
    level = features.means(states_at(features, rest, horizon, np.array([last]))[0])[0, :, -1:]
    states, places = states_at(features, life, horizon, np.array([first - 1, first + last]))
    before, grown = features.means(states)[places]
    return level, np.c_[before[:, :-1], grown[:, -1]]
