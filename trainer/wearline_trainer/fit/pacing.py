"""Fit how an asset's duty is followed, and put the lives on their equivalent age."""

from dataclasses import replace

import numpy as np

from wearline.domain.schema import SECONDS_PER_DAY
from wearline.formats.acceleration import Acceleration, design
from wearline.formats.bundle import Bundle
from wearline.models.base import allocate
from wearline.models.duty import KEY, LEAST_SLACK, SHARES, Duty, DutyParams, Outlook, duty_of
from wearline_trainer.acceleration import fit_acceleration
from wearline_trainer.fit import age
from wearline_trainer.lives import Fleet, Life
from wearline_trainer.preparing import Prepared
from wearline_trainer.scoring.backtest import life_steps

_CLEAR = 2.0  # An effect sets the pace if it is this many standard errors.
_MOST_EFFECT = 5.0  # in logs; a power law has no bound near 0
# An effect that cannot be told may change life by a factor of e over the range. A judgement.
_UNTOLD = 1.0
_PASSING = 0.15  # A change may not last, so this share of its effect is in doubt. A judgement.
_SLACK_QUANTILE = 0.99
# A change has lasted after so many steps, this share of a life, or so many days: over a week, for
# weekends, unless that is too much of a life.
_LASTING_STEPS, _LASTING_SHARE, _LASTING_DAYS, _MOST_LASTING = 6, 0.04, 10, 0.1
_ZONES = np.array([0.1, 0.5, 0.9])  # These are shares of the typical life.
# Unless the lives' paces varied by more than about this, the present pace is taken to go on.
_PRIOR_PACES = 0.07
_STEADY = 0.1
_MOST_LIVES = 400


def with_duty(prepared: Prepared, learns_duty: bool) -> Prepared:
    """The blank bundle gets the effects and how to follow them, and the lives their equivalent age."""
    blank, fleet = prepared.blank, prepared.fleet
    found = fit_acceleration(blank, fleet)
    if found is None:
        return prepared
    blank, duty = replace(blank, acceleration=found), _from_effects(blank, found)
    if not duty.doubts.any():
        return prepared._replace(blank=blank)
    lives = [one for one in fleet.lives if np.isfinite(one.duty).any()]
    lives = lives[:: 1 + len(lives) // _MOST_LIVES]
    duty = _centred(duty, lives)
    duty = replace(duty, own_unit=learns_duty and _are_steady(duty, lives, fleet.horizon))
    duty = _with_future(duty, lives, fleet.horizon)
    paced = on_equivalent_age(fleet, duty) if duty.paced else None
    if paced:
        duty = replace(duty, age_only=age.fit_curve(paced))
    return prepared._replace(blank=replace(blank, params={KEY: duty.to_stored()}), paced=paced)


def pace_note(bundle: Bundle) -> str:
    duty, found, each = duty_of(bundle), bundle.acceleration, []
    assert duty
    assert found
    for k in duty.paced:
        ends = np.interp(duty.means[k, [0, 2]], SHARES, duty.effects[k])
        values = found.seen[k].least_mean, found.seen[k].most_mean
        mild, hard = values if ends[0] < ends[1] else values[::-1]
        name, times = bundle.schema.conditions[k], np.exp(np.ptp(ends))
        each.append(f"{times:.1f} times as fast at {name} {hard:.4g} as at {mild:.4g}")
    return f"Wear runs {', and '.join(each)}. Forecasts follow each asset's duty."


def untold_note(bundle: Bundle) -> str:
    duty, names = duty_of(bundle), bundle.schema.conditions
    untold = [names[k] for k in np.flatnonzero(duty.doubts == _UNTOLD)] if duty else []
    return (
        f"The history cannot tell how {', '.join(untold)} may change the length of a life, so a "
        "lasting change puts the forecast in doubt."
    ) * bool(untold)


def on_equivalent_age(fleet: Fleet, duty: DutyParams) -> Fleet:
    follower = Duty(duty, fleet.horizon)
    return fleet.subset(followed(follower, one, fleet.horizon)[0] for one in fleet.lives)


def followed(duty: Duty, life: Life, horizon: int) -> tuple[Life, Outlook]:
    """The life on its equivalent age, and the outlook after each step."""
    rows = np.arange(len(life.age))
    states = allocate(duty, len(rows))  # type: ignore[arg-type]
    steps = duty.update(states, life_steps(life, horizon, np.maximum(rows - 1, 0), rows))
    outlook = duty.outlook(states, rows)
    end = steps.age[-1] + (life.end - life.age[-1]) * np.exp(
        outlook.log_spell[-1] - outlook.log_unit[-1]
    )
    return replace(
        life, index=steps.index, age=steps.age, duty=steps.duty, pace=steps.pace, end=float(end)
    ), outlook


def _from_effects(bundle: Bundle, found: Acceleration) -> DutyParams:
    schema, count = bundle.schema, len(found.seen)
    lows, highs, least, most = np.array([one[:4] for one in found.seen]).T
    widths = np.where(highs > lows, highs - lows, 1.0)
    effects, doubts = np.zeros((count, len(SHARES))), np.zeros(count)
    for k, seen in enumerate(found.seen):
        if schema.conditions[k] in dict(schema.words) or highs[k] <= lows[k]:
            continue
        if seen.doubt:
            doubts[k] = _UNTOLD
            continue
        points = np.tile(lows + widths / 2, (len(SHARES), 1))
        points[:, k] = lows[k] + SHARES * widths[k]
        terms = design(found.terms, points) - design(found.terms, points[[len(SHARES) // 2]])
        curve = np.clip(terms @ found.effects, -_MOST_EFFECT, _MOST_EFFECT)
        inside = np.flatnonzero((SHARES >= 0) & (SHARES <= 1))
        low, high = inside[curve[inside].argmin()], inside[curve[inside].argmax()]
        size, change = curve[high] - curve[low], terms[high] - terms[low]
        error = np.sqrt(max(change @ found.covariance @ change, 0.0))
        is_clear = size > _CLEAR * error
        effects[k], doubts[k] = (
            curve * is_clear,
            np.hypot(error, size * (_PASSING if is_clear else 1)),
        )
    scales = bundle.preparation["condition_scales"]
    center = bundle.preparation["center"][len(schema.sensors) :][:count]
    life, day = bundle.typical_life, SECONDS_PER_DAY / (bundle.step * schema.ticks_per_unit)
    week = min(_LASTING_DAYS * day, _MOST_LASTING * life) * (schema.clock == "wall")
    return DutyParams(
        lows=(lows - center) / scales,
        widths=widths / scales,
        effects=effects,
        means=(np.c_[least, least, most] - lows[:, None]) / widths[:, None],
        slack=np.zeros(count),
        longest=np.ones(count),
        doubts=doubts,
        lasting=float(np.ceil(max(_LASTING_STEPS, _LASTING_SHARE * life, week))),
        memory=max(life / 2, 1.0),
        zones=life * _ZONES,
        ahead=np.tile([1.0, 0.0, 0.0], (len(_ZONES), 1)),
    )


def _centred(duty: DutyParams, lives: list[Life]) -> DutyParams:
    """With the usual value of each condition, and a pace of 1 for the usual life."""
    shares = [
        (one.duty[np.isfinite(one.duty).all(axis=1)] - duty.lows) / duty.widths for one in lives
    ]
    effects, means = duty.effects.copy(), duty.means.copy()
    means[:, 1] = np.mean([one.mean(axis=0) for one in shares], axis=0)
    for k in duty.paced:
        paces = [np.exp(np.interp(one[:, k], SHARES, effects[k])).mean() for one in shares]
        effects[k] -= np.log(paces).mean()
    return replace(duty, effects=effects, means=means)


def _are_steady(duty: DutyParams, lives: list[Life], horizon: int) -> bool:
    """Whether the pace differed far more from life to life than it changed within one."""
    paces = [followed(Duty(duty, horizon), one, horizon)[1].log_spell for one in lives]
    within, between = np.mean([one.var() for one in paces]), np.var([one.mean() for one in paces])
    return bool(within < _STEADY * between)


def _with_future(duty: DutyParams, lives: list[Life], horizon: int) -> DutyParams:
    """Learn how much duty changes within a life, and how far the present pace foretells the rest."""
    follower, rows, departures, lengths = Duty(duty, horizon), [np.empty((0, 5))], [], []
    for life in lives:
        paced, outlook = followed(follower, life, horizon)
        departures.append(outlook.departures)
        lengths.append(outlook.lengths)
        # The pace to come is that of the rest of the record, and a record needs a rest.
        left = life.age[-1] - life.age
        if (known := left > 0).any():
            to_come = np.log(np.maximum((paced.age[-1] - paced.age)[known] / left[known], 1e-9))
            to_come += outlook.log_unit[-1]
            figures = (one[known] for one in (paced.age, outlook.log_spell, outlook.log_life))
            rows.append(np.c_[*figures, to_come, np.full(known.sum(), 1 / known.sum())])
    slack = np.maximum(
        np.quantile(np.concatenate(departures), _SLACK_QUANTILE, axis=0), LEAST_SLACK
    )
    ages, spell, so_far, to_come, weights = np.concatenate(rows).T
    ahead = duty.ahead.copy()
    for row, knot in zip(ahead, np.eye(len(ahead)), strict=True) if duty.paced else ():
        own = weights * (np.interp(ages, duty.zones, knot) + 0.01)
        row[:] = _foretold(spell, so_far, to_come, own / max(own.sum(), 1e-300))
    longest = np.maximum(np.quantile(np.concatenate(lengths), _SLACK_QUANTILE, axis=0), 1.0)
    return replace(duty, slack=slack, longest=longest, ahead=ahead)


def _foretold(
    spell: np.ndarray, so_far: np.ndarray, to_come: np.ndarray, weights: np.ndarray
) -> tuple[float, float, float]:
    """A ridge regression toward the present pace. What its weights leave goes to the fleet's."""
    moves = np.c_[so_far - spell, -spell]
    gram = moves.T * weights @ moves + _PRIOR_PACES**2 * np.eye(2)
    shares = np.maximum(np.linalg.solve(gram, moves.T * weights @ (to_come - spell)), 0.0)
    shares /= max(shares.sum(), 1.0)
    error = np.sqrt(weights @ (to_come - spell - moves @ shares) ** 2)
    return max(1 - shares.sum(), 0.0), shares[0], min(error, 10.0)
