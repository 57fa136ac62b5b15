"""Alert rules, and the kernel that judges them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wearline.domain.comparisons import When
from wearline.errors import InputError, suggestion
from wearline.features.latch import MOST_RUN, latch
from wearline.formats.bundle import Bundle
from wearline.formats.catalog import MODELS
from wearline.formats.fields import Fields
from wearline.models.distribution import probability_within
from wearline.monitor.alerts.built_in import BEARING, BLIND, FIRST_ALARM, bits_by_readings
from wearline.monitor.alerts.ranges import range_alerts
from wearline.monitor.alerts.zones import BURSTS, zone_alerts
from wearline.monitor.risk import risk_rules
from wearline.monitor.state.table import Arrays, RuleState
from wearline.monitor.worklist import ASKED_FOR, STEP_CLOSED, STEP_OPENED, WATCHED
from wearline.numerics.jit import kernel

LEVEL_NAMES = ("none", "warning", "critical")
DATA_RULES = ("stale", "unfamiliar")
MOST_BUILT_IN = 63  # alerts, as each has a bit in one integer
LAST_STAGE = -1  # in place of a stage's number

# Hysteresis, so that a forecast that hovers at a rule's edge does not flap: to resolve, the risk
# within a longer window must stay under half the rule's probability for some steps.
_CLEAR_WINDOW = 1.5
_CLEAR_STEPS = 3
# Wear does not go back, but a filter can waver between two stages for a long while. So a rule on a
# stage must be clear for this share of a life; on simulated pumps, that ended most of the flapping.
_STAGE_CLEAR_SHARE = 0.15
_MOST_CLEAR_STEPS = 127  # however many steps a life has
_LEAST_UNTRAINED_STEPS = 6
# A forecast is far from a rule if it would be clear of one with so many times the window, and with
# this share of the age on top, by which time there is a new forecast.
_FAR_WINDOW, _FAR_SHARE = 2.0, 0.03


@dataclass(frozen=True)
class Rule:
    """Fires when P(failure within `within`) >= `probability` for `steps` steps in a row.

    With `replace`, it fires when the cheapest time to replace is within `within` instead.
    With `stage`, it fires on P(in that stage or a later one), and `within` is not used.
    With `when`, it fires once that holds for `steps` readings in a row, whatever the forecast.
    """

    name: str
    level: str
    within: float  # in the bundle's unit
    probability: float = 0.5
    steps: int = 1
    replace: bool = False
    of_age: float = 0.0  # this share of the age is added to `within`
    stage: int = 0  # from 1, or LAST_STAGE
    when: str | None = None

    def __post_init__(self) -> None:
        checks = [
            (self.name not in ("", *DATA_RULES), "needs a name other than stale or unfamiliar"),
            (self.level in LEVEL_NAMES[1:], "level must be warning or critical"),
            (0 <= self.within < math.inf, "within must be 0 or more"),
            (0 < self.probability <= 1, "probability must be above 0 and at most 1"),
            (1 <= self.steps < MOST_RUN, "steps must be 1 or more"),
            (self.stage >= LAST_STAGE, "stage must be 1 or more, or last"),
            (not (self.stage and self.replace), "cannot be on both a stage and a replacement"),
            (self.when is None or not (self.stage or self.replace), "can have only one test"),
        ]
        for passed, complaint in checks:
            if not passed:
                raise InputError(f"alert rule {self.name!r}: {complaint}")
        if self.when is not None:
            When.parse(self.when)

    @property
    def stage_name(self) -> str:
        return "the last stage" if self.stage == LAST_STAGE else f"stage {self.stage}"


def default_rules(bundle: Bundle) -> tuple[Rule, ...]:
    """A warning with time to plan, which can wait to be sure, and a critical alert that cannot."""
    if by_risk := risk_rules(bundle):
        return tuple(Rule(*one) for one in by_risk)
    if bundle.median_life is None:  # a bare limit gives no life to scale them by
        return (
            Rule("plan-repair", "warning", 0.0, 0.5, steps=3, of_age=0.25),
            Rule("stop-soon", "critical", 0.0, 0.5, of_age=0.05),
        )
    life = bundle.typical_life * bundle.step
    return (
        Rule("plan-repair", "warning", float(f"{0.2 * life:.2g}"), 0.5, steps=3),
        Rule("stop-soon", "critical", float(f"{0.05 * life:.2g}"), 0.2),
    )


def checked_rules(
    bundle: Bundle, given: Sequence[Rule] | None, has_costs: bool
) -> tuple[Rule, ...]:
    """The rules that are given, or else the default ones, and those of zones and sensors' ranges.

    Raises InputError if they do not fit.
    """
    if bundle.model not in MODELS:
        raise InputError(f"the bundle's model {bundle.model!r} is not known; upgrade Wearline")
    if given is None:
        given = default_rules(bundle) if bundle.forecaster else ()
    own = [
        Rule(name, one.level, 0.0, steps=BURSTS, when=one.when)
        for name, one in zone_alerts(bundle.schema).items()
    ]
    own += [
        Rule(name, "warning", 0.0, steps=1, when=one.when)
        for name, one in range_alerts(bundle.schema).items()
    ]
    named = {rule.name for rule in given}
    rules, columns = (*given, *(one for one in own if one.name not in named)), bundle.schema.columns
    for name in (name for when, _ in plain_rules(rules) for name in when.columns):
        if name not in columns:
            raise InputError(f"`when`: the bundle has no {name!r}; {suggestion(name, columns)}")
    if len({rule.name for rule in rules}) < len(rules):
        raise InputError("two alert rules have the same name")
    if not has_costs and any(rule.replace for rule in rules):
        raise InputError("an alert rule on the replacement time needs `costs`")
    return rules


def plain_rules(rules: tuple[Rule, ...]) -> list[tuple[When, int]]:
    return [(When.parse(rule.when), rule.steps) for rule in rules if rule.when]


def steps_to_clear(rule: Rule, bundle: Bundle) -> int:
    steps = _STAGE_CLEAR_SHARE * bundle.typical_life if rule.stage else 0
    return int(np.clip(steps, _CLEAR_STEPS, _MOST_CLEAR_STEPS))


class Criterion(Fields):
    """A rule as the kernel reads it, with `within` in steps."""

    within: float = 0.0
    probability: float = 0.0
    steps: int = 0
    replace: bool = False
    of_age: float = 0.0
    stage: int = 0  # from 1; 0 for a rule on the forecast
    clear_steps: int = 0
    least_steps: int = 0  # the steps with a usable value that must pass before it is judged
    check: int = -1  # a plain rule's place in `PlainRules.checks`


class Change(Fields):
    snapshot: int = 0
    rule: int = 0  # its number; a built-in alert's is counted back from −1
    firing: bool = False
    is_over: bool = False  # whether late readings show that the rule held, though it no longer does
    bits: int = 0  # those of all the asset's built-in alerts, after the change


def criteria(rules: tuple[Rule, ...], bundle: Bundle, stages: int) -> np.ndarray:
    """The rules as the kernel reads them, for a model with this many `stages`."""
    for rule in rules:
        if not (bundle.forecaster or rule.when):
            raise InputError(
                f"alert rule {rule.name!r} is on the remaining life, which this fleet does not "
                "have; give it a threshold, or use `when`"
            )
        if rule.stage > stages or (rule.stage and not stages):
            advice = "" if stages else "; train one that has, such as right-time"
            raise InputError(
                f"alert rule {rule.name!r} is on {rule.stage_name}, but the bundle's model has "
                f"{stages or 'no'} stages{advice}"
            )
    rows = Criterion.rows(len(rules))
    for name in set(Criterion.names) - {"clear_steps", "least_steps", "check"}:
        rows[name] = [getattr(rule, name) for rule in rules]
    rows["within"] /= bundle.step
    rows["stage"][rows["stage"] == LAST_STAGE] = stages
    rows["clear_steps"] = [steps_to_clear(rule, bundle) for rule in rules]
    # With no training, a trend through the first few readings is only noise.
    rows["least_steps"] = _LEAST_UNTRAINED_STEPS * bool(bundle.preparation["untrained"])
    plain = np.array([bool(rule.when) for rule in rules], bool)
    rows["check"][plain] = np.arange(plain.sum())
    return rows


@kernel(allocates=False)
def judge(
    table: Arrays,
    snapshots: np.ndarray,
    quantiles: np.ndarray,
    replace_in: np.ndarray,
    stages: np.ndarray,
    alarms: np.ndarray,
    rules: np.ndarray,
    changes: np.ndarray,
) -> int:
    """Judge the snapshots in order. Fills `changes`, and returns how many there are.

    `stages` [snapshots, stages] holds their probabilities, and is read only for a rule on one.
    `alarms` [snapshots] holds the bits of the detectors' alarms that stand.
    """
    count = 0
    for i in range(len(snapshots)):
        slot, reason, cursor = snapshots[i].slot, snapshots[i].reason, table.cursors.cursor[i]
        if reason == ASKED_FOR:
            continue
        asset, follows_unchanged = table.assets[slot], snapshots[i].follows_unchanged
        if reason == STEP_CLOSED or follows_unchanged:
            asset.gathers = reason == STEP_CLOSED
        bits = bits_by_readings(table.cursors.cursor, table.bearings.findings, i) | alarms[i]
        # Any reading may end `blind`, as a late one can fill the gap without opening a step.
        judged = _judged_bits(reason, asset.gathers) | asset.built_in_alerts & 1 << BLIND
        flipped = (bits ^ asset.built_in_alerts) & judged
        asset.built_in_alerts ^= flipped
        for bit in range(MOST_BUILT_IN if flipped else 0):
            if flipped >> bit & 1:
                changes[count].bits = asset.built_in_alerts
                count = _note(changes, count, i, -1 - bit, bits >> bit & 1 == 1)
        has_forecast, is_far = reason != WATCHED and not np.isnan(quantiles[i, 0]), True
        for number in range(len(rules)):
            state, rule = table.rules[slot, number], rules[number]
            if rule.check >= 0:
                check = table.plain_rules.checks[i, rule.check]
                is_over = not (state.firing or check.holds) and 0 <= state.starts < check.starts
                if is_over or state.firing != check.holds:
                    state.firing = check.holds
                    count = _note(changes, count, i, number, state.firing)
                    changes[count - 1].is_over = is_over
                state.starts = check.starts
                continue
            if reason == WATCHED:
                continue
            if follows_unchanged:
                _advance(state, rule, True, False)
            if rule.stage:
                met, clear = _weigh_stage(rule, stages[i])
            elif has_forecast:
                age = cursor.age + (cursor.age_offset if cursor.repaired else 0.0)
                met, clear = _weigh(rule, quantiles[i], replace_in[i], age)
                is_far = is_far and not state.firing and _is_far(rule, quantiles[i], age)
            else:
                met = clear = False
            # A doubted fall of wear ends no alert until it has lasted, as it may be a dip.
            clear = clear and (cursor.fallen_steps == 0 or np.isnan(cursor.doubted_age))
            # With no usable value only age moves the estimate, so the rule holds as it is.
            has_ground = cursor.unusable_score == 0 or cursor.has_signal
            steps = cursor.usable_steps or cursor.closed_steps * cursor.has_signal
            has_ground = has_ground and steps >= rule.least_steps
            trusted = (has_ground or cursor.past_limit) and not cursor.failed
            state.met, state.clear = met and trusted, clear and trusted and state.firing
            if _advance(state, rule, reason != STEP_OPENED, True):
                count = _note(changes, count, i, number, state.firing)
        asset.is_far = is_far if has_forecast else asset.is_far
    return count


@kernel(allocates=False, inner=True)
def _judged_bits(reason: int, gathers: bool) -> int:
    """The first reading of a step that will have more is too noisy to raise a detector's alarm."""
    if reason == WATCHED:
        return 1 << BEARING
    return (1 << FIRST_ALARM) - 1 if gathers and reason == STEP_OPENED else -1


@kernel(allocates=False, inner=True)
def _note(changes: np.ndarray, count: int, snapshot: int, rule: int, firing: bool) -> int:
    change = changes[count]
    change.snapshot, change.rule, change.firing = snapshot, rule, firing
    change.is_over = False
    return count + 1


@kernel(allocates=False, inner=True)
def _weigh(
    rule: Criterion, quantiles: np.ndarray, replace_in: float, age: float
) -> tuple[bool, bool]:
    """Whether the rule is met, and whether the asset is clear of it."""
    within = rule.within + rule.of_age * age
    wider = _CLEAR_WINDOW * within + 1.0
    if rule.replace:
        return replace_in <= within, replace_in > wider
    met = probability_within(quantiles, within) >= rule.probability
    return met, probability_within(quantiles, wider) < rule.probability / 2


@kernel(allocates=False, inner=True)
def _is_far(rule: Criterion, quantiles: np.ndarray, age: float) -> bool:
    """The cheapest time to replace can leap, so no forecast is far from a rule on that."""
    within = _FAR_WINDOW * (rule.within + rule.of_age * age + 1.0) + _FAR_SHARE * age
    return not rule.replace and probability_within(quantiles, within) < rule.probability / 2


@kernel(allocates=False, inner=True)
def _weigh_stage(rule: Criterion, probabilities: np.ndarray) -> tuple[bool, bool]:
    # Subtract the earlier stages from 1, so that rounding cannot keep a probability of 1 unmet.
    reached = 1.0
    for stage in range(rule.stage - 1):
        reached -= probabilities[stage]
    return reached >= rule.probability, reached < rule.probability / 2


@kernel(allocates=False, inner=True)
def _advance(state: RuleState, rule: Criterion, step_closes: bool, may_flip: bool) -> bool:
    """Returns whether the rule starts or stops firing. The open step counts, but is not stored."""
    on, run = latch(state.firing, state.run, state.met, state.clear, rule.steps, rule.clear_steps)
    state.run = run if step_closes else state.run
    flips = may_flip and on != state.firing
    state.firing ^= flips
    return flips
