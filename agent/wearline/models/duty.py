"""An asset's duty: how fast its conditions have worn it, and how fast they are expected to.

Where training could tell that conditions speed up wear, the forecaster runs on the *equivalent age*

    τ = ∫ pace(conditions) dt / unit,    with a pace of 1 for the fleet's usual duty,

and its forecast is multiplied by the unit over the pace expected from now on. Where training could
not tell, a lasting change of conditions widens the range, and a large one shows in the status.

The unit is 1, unless each life in training ran at one duty and the model learns from that itself. It
then knows steady lives better than one curve of the pace can describe them. So the unit is the
asset's own first pace, and the model sees an asset that has kept to its first duty.

Each condition is followed as a *spell*, its mean since it last changed for good. Steps that depart
from the spell wait in a *run*. A run that lasts becomes the new spell, and one that ends joins the
old, so an odd shift counts only for its own length. An asset whose spells come and go, as campaigns do,
is expected to go on at its life's mean, unless one spell outlasts the others.

A condition that creeps one way has a *drift*: its slope, with sudden changes left out. The forecast
still assumes the present duty, but its range allows for the drift to go on.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from wearline.formats.bundle import Bundle
from wearline.formats.params import Array, Params, load_part, require, require_rising
from wearline.formats.versioned import Versioned
from wearline.models.age import AgeParams
from wearline.models.base import Layout, States, Steps, branch
from wearline.models.distribution import NORMAL_LEVELS, P50
from wearline.models.signals import PACE, Diagnosis
from wearline.numerics.interpolation import locate_clamped
from wearline.numerics.jit import kernel

KEY = "pacing"  # its key in a bundle's params, beside those of the model
# A condition is held as a share of its range in training. Its effect is tabulated at these shares.
SHARES: Versioned[np.ndarray] = np.linspace(-0.25, 1.25, 49)
_LEAST_DEPARTURE = 0.08  # of the range; a smaller change is followed slowly, by the spell's mean
_REMEMBERED_CHANGES = 16
UNTRIED = "/untried"  # the key of a diagnosis that says whether the duty puts the forecast in doubt
_UNTRIED_SPREAD = 0.4  # The range then spans a factor of four for that reason alone.
LEAST_SLACK = 0.1  # of the range
_CAMPAIGN_DOUBT = (
    0.5  # The last campaign may weigh on what is left by this share of its difference.
)
_NO_CAMPAIGNS = 4  # So many changes one way are no campaigns, whatever came before.
_DRIFT_MEMORY = 0.2  # of a spell's, so about a tenth of a life
_SUDDEN, _NOISE_CREEP = (
    4.0,
    0.4,
)  # usual changes: the least sudden one, and the most creep by chance
_ROUNDING = 1e-5  # The state is float32, which must not move a steady asset off its counted age.
_MOST_SPREAD = 1.0  # in log life; this range already spans a factor of 27

_AGE, _AHEAD, _NUMBER, _STARTED = range(4)
# A mean has three fields: its count of steps, the condition, and the condition's factor on the pace.
_SPELL, _RUN, _LIFE, _FIRST, _STEPS, _SHARE, _FACTOR = 0, 3, 6, 9, 0, 1, 2
# Then come the run's score, the last value, its usual change, the spells that have ended, the steps
# since the last did, and the life's mean until the last turn. Last come the changes in a row that went one way,
# signed, the condition's lead over its smoothed value, and that one's lead over itself smoothed again.
_SCORE, _LAST, _CHANGE, _ENDED, _SINCE, _BEFORE, _ONE_WAY, _LEAD, _CREEP, _WIDTH = range(12, 22)


def assumed_key(condition: int) -> str:
    """The key of a diagnosis that holds the value which the forecast assumes, as a share."""
    return f"/assumed {condition}"


class DutyParams(Params):
    lows: Annotated[np.ndarray, Array("conditions")]  # scaled, as `Steps.duty` is
    widths: Annotated[np.ndarray, Array("conditions")]
    effects: Annotated[np.ndarray, Array("conditions", len(SHARES))]  # on the log of the pace
    means: Annotated[np.ndarray, Array("conditions", 3)]  # the lives' least, usual and most
    # A spell may lie so far from the life's mean, or beyond those means, as was usual in training.
    slack: Annotated[np.ndarray, Array("conditions")]
    longest: Annotated[np.ndarray, Array("conditions")]  # steps; a longer spell has no such slack
    doubts: Annotated[np.ndarray, Array("conditions")]  # in log life, for a whole range further
    lasting: float  # A run becomes the spell after so many steps.
    memory: float  # the most steps that a spell's mean is of
    zones: Annotated[np.ndarray, Array("zones")]  # knots in equivalent age
    # The pace to come, in logs: the weights of the spell and of the life so far, and the error.
    ahead: Annotated[np.ndarray, Array("zones", 3)]
    own_unit: bool = False
    age_only: AgeParams | None = None  # in equivalent age

    def check(self) -> None:
        require((self.widths > 0).all(), "widths")
        require((np.abs(self.effects) <= 10).all(), "effects")
        require((self.longest >= 1).all(), "longest")
        require(self.lasting >= 1 and self.memory >= 1, "lasting")
        require(((self.ahead >= 0) & (self.ahead <= 10)).all(), "ahead")
        require_rising(self.zones, "zones")

    @property
    def paced(self) -> list[int]:
        """The conditions that change the pace."""
        return np.flatnonzero(self.effects.any(axis=1)).tolist()

    def log_pace(self, shares: np.ndarray) -> np.ndarray:
        """For each row of steady conditions."""
        each = (np.interp(shares[:, k], SHARES, self.effects[k]) for k in self.paced)
        return sum(each, np.zeros(len(shares)))


def duty_of(bundle: Bundle) -> DutyParams | None:
    """Raises ValueError if it is not valid."""
    if KEY not in bundle.params:
        return None
    found = load_part(DutyParams, bundle.params[KEY], KEY)
    assert isinstance(found, DutyParams)
    require(0 < len(found.lows) == len(bundle.schema.conditions), KEY, "has other conditions")
    return found


def age_curve(bundle: Bundle) -> AgeParams:
    """The age-only model, on the age that the bundle's forecaster goes by."""
    duty = duty_of(bundle)
    return (duty and duty.age_only) or AgeParams.from_stored(bundle.age_only or {})


class Outlook(NamedTuple):
    """What some assets' duty has been, and is expected to be."""

    log_pace: np.ndarray  # from now on
    spread: np.ndarray  # its standard error
    log_spell: np.ndarray  # the pace now
    log_life: np.ndarray  # the pace so far
    log_unit: np.ndarray
    doubt: np.ndarray  # the part of the spread that comes of a change which training did not show
    drift: np.ndarray  # of the log pace in a step, either way
    lag: np.ndarray  # how far it has drifted since the middle of the spell
    assumed: np.ndarray  # [n, conditions]
    departures: np.ndarray  # [n, conditions] what `slack` is held against
    lengths: np.ndarray  # [n, conditions] of the spells so far


class Duty:
    def __init__(self, params: DutyParams, horizon: int) -> None:
        self.params, self._horizon, self._paced = params, float(horizon), params.paced
        self.signals = (PACE,) * bool(self._paced)
        self._held = np.asarray(
            params.effects.any(axis=1) & params.own_unit
        )  # at their first values

    def fresh(self) -> tuple[np.ndarray, ...]:
        conditions = np.zeros((len(self.params.lows), _WIDTH), np.float32)
        for mean in (_SPELL, _LIFE, _FIRST):
            conditions[:, mean + _SHARE], conditions[:, mean + _FACTOR] = (
                self.params.means[:, 1],
                1.0,
            )
        return np.zeros(4), conditions.ravel()

    def layout(self) -> Layout:
        clock = {"age": _AGE, "ahead": _AHEAD, "number": _NUMBER, "started": _STARTED}
        return {"clock": {**clock}, "conditions": {}}

    def update(self, states: States, steps: Steps) -> Steps:
        """Returns the steps as the forecaster takes them."""
        own = self.params
        clocks, conditions = states
        moves = steps.source, steps.target, steps.index, steps.age, steps.inferred
        shares = (steps.duty - own.lows) / own.widths
        # A past that was not seen was like the present, as far as a whole life's future is.
        rules = own.lasting, own.memory, float(own.ahead[0, :2].sum()), self._horizon
        tables = own.effects, own.means, self._held
        index, elapsed = np.empty((2, len(shares)), np.int64)
        age, pace = np.empty((2, len(shares)))
        _update(clocks, conditions, *moves, shares, *tables, *rules, (index, elapsed, age, pace))
        if not self._paced:
            return steps
        duty = np.where(self._held, own.lows + shares * own.widths, steps.duty)
        return steps._replace(index=index, elapsed=elapsed, age=age, duty=duty, pace=pace)

    def ahead(self, states: States, rows: np.ndarray) -> np.ndarray:
        """The equivalent age, less the counted one."""
        return states[0][rows, _AHEAD]

    def is_changing(self, states: States, count: int) -> np.ndarray:
        """For each of the first rows, whether a new duty is taking the old one's place, or just has."""
        conditions, lasting = states[1][:count], self.params.lasting
        is_taking = np.abs(conditions[:, _SCORE::_WIDTH]) >= lasting / 2
        is_new = conditions[:, _SINCE::_WIDTH] <= 2 * lasting
        return np.asarray((is_taking | is_new).any(axis=1))

    def outlook(self, states: States, rows: np.ndarray) -> Outlook:
        own = self.params
        tables = own.means, own.slack, own.longest, own.doubts, self._held, own.zones, own.ahead
        rules = own.effects, own.lasting, own.memory
        figures, assumed, departures = _outlook(states[0], states[1], rows, *tables, *rules)
        return Outlook._make([*figures, assumed, departures, states[1][rows, _SINCE::_WIDTH]])

    def apply(self, quantiles: np.ndarray, states: States, rows: np.ndarray) -> None:
        """Turn forecasts [rows, LEVELS] in equivalent age into running time, in place."""
        found = self.outlook(states, rows)
        logs, spread = found.log_unit - found.log_pace, found.spread
        if found.drift.any():
            # If the drift goes on, the mean pace to come is that of half way to the failure.
            drifted = found.lag + found.drift * quantiles[:, P50] * np.exp(logs) / 2
            spread = np.clip(drifted, spread, _MOST_SPREAD)
        rescale(quantiles, logs, spread, self._horizon)

    def diagnose(self, states: States, rows: np.ndarray) -> Diagnosis:
        found = self.outlook(states, rows)
        assumed = {assumed_key(k): found.assumed[:, k] for k in self._paced}
        pace = {signal.name: np.exp(found.log_pace) for signal in self.signals}
        return pace | assumed | {UNTRIED: 1.0 * (found.doubt > _UNTRIED_SPREAD)}


@kernel(allocates=False)
def _update(
    clocks: np.ndarray,
    conditions: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    index: np.ndarray,
    ages: np.ndarray,
    inferred: np.ndarray,
    shares: np.ndarray,
    effects: np.ndarray,
    means: np.ndarray,
    held: np.ndarray,
    lasting: float,
    memory: float,
    trust: float,
    horizon: float,
    found: tuple[np.ndarray, ...],
) -> None:
    """Finds each step's number, elapsed steps, age and pace. The `held` `shares` get their first values."""
    numbers, elapsed, equivalent, paces = found
    for i in range(len(source)):
        clock, own = branch(clocks, source[i], target[i]), branch(conditions, source[i], target[i])
        pace = usual = 1.0
        for k in range(len(effects)):
            row = own[k * _WIDTH : (k + 1) * _WIDTH]
            factor = float(row[_SPELL + _FACTOR])
            if np.isfinite(shares[i, k]):
                share = min(max(shares[i, k], -1e6), 1e6)
                factor = _factor(effects[k], share)
                _follow(row, share, factor, lasting, memory)
                if held[k] and row[_LIFE + _STEPS] <= lasting:
                    # The model knows only such duties as whole lives had.
                    first = min(max(float(row[_LIFE + _SHARE]), means[k, 0]), means[k, 2])
                    row[_FIRST + _SHARE], row[_FIRST + _FACTOR] = first, _factor(effects[k], first)
                shares[i, k] = row[_FIRST + _SHARE]
            unit = row[_FIRST + _FACTOR]
            pace, usual = pace * factor / unit, usual * row[_SPELL + _FACTOR] / unit
        if max(abs(pace - 1), abs(usual - 1)) < _ROUNDING:
            pace = usual = 1.0
        gap = max(ages[i] - clock[_AGE], 0.0)
        if clock[_STARTED]:
            # One reading after a hole does not tell how the machine ran all through it.
            seen = min(gap, 1.5)
            clock[_AHEAD] += seen * (pace - 1) + (gap - seen) * (usual - 1)
        elif own[_LIFE + _STEPS] > 0:
            # An age that was inferred from wear is an equivalent one already.
            clock[_AHEAD] = max(ages[i] - inferred[i], 0.0) * (pace**trust - 1)
            clock[_STARTED] = 1.0
        number = max(np.floor(min(index[i] + clock[_AHEAD], 1e15) + 0.5), clock[_NUMBER])
        numbers[i], elapsed[i] = number, min(number - clock[_NUMBER], horizon)
        clock[_AGE], clock[_NUMBER] = ages[i], number
        equivalent[i], paces[i] = max(ages[i] + clock[_AHEAD], 0.0), pace


@kernel(allocates=False, inner=True)
def _factor(effects: np.ndarray, share: float) -> float:
    j, along = locate_clamped(SHARES, share)
    return math.exp((1 - along) * effects[j - 1] + along * effects[j])


@kernel(allocates=False, inner=True)
def _add(
    row: np.ndarray, mean: int, steps: float, share: float, factor: float, most: float
) -> None:
    row[mean + _STEPS] = min(row[mean + _STEPS] + steps, most)
    weight = min(steps / row[mean + _STEPS], 1.0)
    row[mean + _SHARE] += weight * (share - row[mean + _SHARE])
    row[mean + _FACTOR] += weight * (factor - row[mean + _FACTOR])


@kernel(allocates=False, inner=True)
def _follow(row: np.ndarray, share: float, factor: float, lasting: float, memory: float) -> None:
    """A run's score gains 1 for a step that departs its way, and loses 2 for any other."""
    seen = row[_LIFE + _STEPS]
    _add(row, _LIFE, 1.0, share, factor, 1e7)
    _add(row, _RUN, 1.0, share, factor, 1e7)
    off, score = share - row[_SPELL + _SHARE], abs(row[_SCORE])
    side = math.copysign(1.0, row[_SCORE] if score else off)
    departs = side * off > max(_LEAST_DEPARTURE, row[_CHANGE])
    # The first steps only show what is usual, and how much it varies.
    score = max(score + (1.0 if departs else -2.0), 0.0) if seen >= lasting / 2 else 0.0
    row[_SINCE] += 1
    if score >= lasting:
        steps, since = row[_LIFE + _STEPS], row[_RUN + _STEPS]
        total = steps * row[_LIFE + _SHARE] - since * row[_RUN + _SHARE]
        row[_ONE_WAY] = side + (row[_ONE_WAY] if row[_ONE_WAY] * side > 0 else 0.0)
        if abs(row[_ONE_WAY]) == 1:  # Small changes one way add up to a large one.
            row[_BEFORE] = total / max(steps - since, 1.0)
        row[_SINCE] = since
        row[_SPELL + _STEPS], row[_ENDED], score = 0.0, row[_ENDED] + 1, 0.0
    if score == 0:
        run = float(row[_RUN + _STEPS]), float(row[_RUN + _SHARE]), float(row[_RUN + _FACTOR])
        _add(row, _SPELL, *run, memory)
        row[_RUN + _STEPS] = 0.0
    if seen:
        change, smoothing = share - row[_LAST], _drift_smoothing(memory)
        is_sudden = seen > 1 and abs(change) > max(_LEAST_DEPARTURE, _SUDDEN * row[_CHANGE])
        lead = row[_LEAD] + (0.0 if is_sudden else change)
        row[_LEAD] = (1 - smoothing) * lead
        row[_CREEP] = (1 - smoothing) * row[_CREEP] + smoothing * lead
        row[_CHANGE] += (abs(change) - row[_CHANGE]) / min(seen, _REMEMBERED_CHANGES)
    row[_SCORE], row[_LAST] = side * score, share


@kernel(allocates=False, inner=True)
def _chance_of_passing(row: np.ndarray) -> float:
    """0 while all changes went one way, and 1 after two more. It falls as a spell grows to twice the usual."""
    one_way = abs(row[_ONE_WAY])
    if row[_ENDED] == one_way or one_way >= _NO_CAMPAIGNS:
        return 0.0
    usual = max((row[_LIFE + _STEPS] - row[_SINCE]) / row[_ENDED], 1.0)
    return min((row[_ENDED] - one_way) / 2, 1.0) * min(max(4 - 2 * row[_SINCE] / usual, 0.0), 1.0)


@kernel(allocates=False, inner=True)
def _drift_smoothing(memory: float) -> float:
    return 1 / max(_DRIFT_MEMORY * memory, 8.0)


@kernel(allocates=False, inner=True)
def _drift(row: np.ndarray, effects: np.ndarray, memory: float) -> float:
    """Of the log pace in a step. A steady slope gives a creep of that slope over the smoothing."""
    creep, share = abs(row[_CREEP]) - _NOISE_CREEP * row[_CHANGE], float(row[_SPELL + _SHARE])
    if creep <= _ROUNDING:
        return 0.0
    steeper = math.log(_factor(effects, share + creep) / _factor(effects, share - creep))
    return _drift_smoothing(memory) * abs(steeper) / 2


@kernel()
def _outlook(
    clocks: np.ndarray,
    conditions: np.ndarray,
    rows: np.ndarray,
    means: np.ndarray,
    slack: np.ndarray,
    longest: np.ndarray,
    doubts: np.ndarray,
    held: np.ndarray,
    zones: np.ndarray,
    ahead: np.ndarray,
    effects: np.ndarray,
    lasting: float,
    memory: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    figures, assumed = np.empty((8, len(rows))), np.empty((len(rows), len(means)))
    departures = np.empty_like(assumed)
    for i in range(len(rows)):
        j, along = locate_clamped(zones, clocks[rows[i], _AGE] + clocks[rows[i], _AHEAD])
        by_spell = (1 - along) * ahead[j - 1, 0] + along * ahead[j, 0]
        by_life = (1 - along) * ahead[j - 1, 1] + along * ahead[j, 1]
        variance = ((1 - along) * ahead[j - 1, 2] + along * ahead[j, 2]) ** 2
        to_come = now = so_far = unit = untried = drift = lag = 0.0
        for k in range(len(means)):
            row = conditions[rows[i], k * _WIDTH : (k + 1) * _WIDTH]
            # Over the second half of its wait, a run takes the spell's place little by little.
            taken = max(2 * abs(row[_SCORE]) / lasting - 1, 0.0)
            spell = (1 - taken) * row[_SPELL + _SHARE] + taken * row[_RUN + _SHARE]
            factor = (1 - taken) * row[_SPELL + _FACTOR] + taken * row[_RUN + _FACTOR]
            passing = _chance_of_passing(row)
            variance += (passing * _CAMPAIGN_DOUBT * math.log(factor / row[_LIFE + _FACTOR])) ** 2
            own_drift = _drift(row, effects[k], memory)
            drift += own_drift
            lag += own_drift * (row[_SPELL + _STEPS] / 2 + row[_RUN + _STEPS])
            # A spell that has outlasted those of training is not going to end as they did.
            overdue = min(max(row[_SINCE] / longest[k] - 1, 0.0) * 2, 1.0)
            on_spell, on_life = by_spell + overdue * (1 - by_spell), by_life * (1 - overdue)
            log_now = math.log(factor + passing * (row[_LIFE + _FACTOR] - factor))
            log_life = math.log(row[_LIFE + _FACTOR])
            to_come += on_spell * log_now + on_life * log_life
            now, so_far = now + log_now, so_far + log_life
            unit += math.log(row[_FIRST + _FACTOR])
            life, usual = row[_LIFE + _SHARE], means[k, 1]
            ahead_share = spell + passing * (life - spell)
            assumed[i, k] = usual + on_spell * (ahead_share - usual) + on_life * (life - usual)
            before = (
                row[_BEFORE] if row[_ENDED] and taken * row[_SCORE] * row[_ONE_WAY] >= 0 else life
            )
            departure = max(abs(spell - before), means[k, 0] - spell, spell - means[k, 2])
            departure = max(departure, abs(spell - row[_FIRST + _SHARE]) * held[k])
            departures[i, k] = departure * (row[_LIFE + _STEPS] >= lasting)
            room = slack[k] + overdue * (LEAST_SLACK - slack[k])
            untried += (doubts[k] * max(departures[i, k] - room, 0.0)) ** 2
        figures[0, i] = to_come
        figures[1, i] = min(math.sqrt(variance + untried), _MOST_SPREAD)
        figures[2, i], figures[3, i], figures[4, i] = now, so_far, unit
        figures[5, i], figures[6, i], figures[7, i] = math.sqrt(untried), drift, lag
    return figures, assumed, departures


@kernel(allocates=False)
def rescale(quantiles: np.ndarray, logs: np.ndarray, spreads: np.ndarray, horizon: float) -> None:
    """Each row times exp(log), and wider by the doubt about that, as if both were log-normal.

    A quantile at the horizon was cut off there, so it stays.
    """
    for i in range(len(quantiles)):
        own, factor, floor = quantiles[i], math.exp(logs[i]), 0.0
        median = own[P50]
        for level in range(len(own) if logs[i] != 0 or spreads[i] != 0 else 0):
            value = own[level]
            if value < horizon:
                if value > 0 and median > 0 and spreads[i] != 0:
                    normal = NORMAL_LEVELS[level]
                    reach = math.hypot(math.log(value / median), normal * spreads[i])
                    value = median * math.exp(math.copysign(reach, normal))
                value = min(value * factor, horizon)
            own[level] = floor = max(value, floor) if value == value else value
