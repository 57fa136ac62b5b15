"""Alert rules, and the kernel that judges them."""

import math
from dataclasses import dataclass

import numpy as np

from wearline.domain.comparisons import When
from wearline.errors import InputError
from wearline.formats.bundle import Bundle
from wearline.formats.fields import Fields
from wearline.models.distribution import probability_within
from wearline.monitor.alerts.built_in import ANOMALY, BEARING, BUILT_IN, built_in_bits
from wearline.monitor.risk import risk_rules
from wearline.monitor.state.table import Arrays, RuleState
from wearline.monitor.worklist import ASKED_FOR, CLOSED_UNCHANGED, STEP_CLOSED, STEP_OPENED, WATCHED
from wearline.numerics.jit import kernel

LEVEL_NAMES = ("none", "warning", "critical")
DATA_RULES = ("stale", "unfamiliar")
LAST_STAGE = -1  # in place of a stage's number

# Hysteresis, so that a forecast that hovers at a rule's edge does not flap: to resolve, the risk
# within a longer window must stay under half the rule's probability for some steps.
_CLEAR_WINDOW = 1.5
_CLEAR_STEPS = 3
# Wear does not go back, but a filter can waver between two stages for a long while. So a rule on a
# stage must be clear for this share of a life; on simulated pumps, that ended most of the flapping.
_STAGE_CLEAR_SHARE = 0.15
_MOST_CLEAR_STEPS = 127  # so that the count fits 8 bits
_LEAST_UNTRAINED_STEPS = 6
_MOST_STEPS = 2**30  # so that the count fits 32 bits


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
            (1 <= self.steps < _MOST_STEPS, "steps must be 1 or more"),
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
    least_steps: int = 0  # with a usable value, before it is judged
    check: int = -1  # a plain rule's place among the cursor's checks


class Change(Fields):
    snapshot: int = 0
    rule: int = 0  # its number; a built-in alert's is counted back from −1
    firing: bool = False


def criteria(rules: tuple[Rule, ...], bundle: Bundle, stages: int, forecasts: bool) -> np.ndarray:
    """For a model with this many `stages`."""
    for rule in rules:
        if not (forecasts or rule.when):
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
    # With no training, the first few readings say nothing of a trend, but for noise.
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
    `alarms` is empty unless the model has an anomaly score.
    """
    count = 0
    for i in range(len(snapshots)):
        slot, reason, cursor = snapshots[i].slot, snapshots[i].reason, table.cursors.cursor[i]
        if reason == ASKED_FOR:
            continue
        asset, is_forecast = table.assets[slot], reason != CLOSED_UNCHANGED
        if reason == STEP_CLOSED or not is_forecast:
            asset.gathers = reason == STEP_CLOSED
        if is_forecast:
            bits = built_in_bits(table.cursors, i, len(alarms) > 0 and alarms[i] > 0)
            flipped = (bits ^ asset.built_in_alerts) & _judged_bits(reason, asset.gathers)
            asset.built_in_alerts ^= flipped
            for bit in range(len(BUILT_IN) if flipped else 0):
                if flipped >> bit & 1:
                    count = _note(changes, count, i, -1 - bit, bits >> bit & 1 == 1)
        for number in range(len(rules)):
            state, rule = table.rules[slot, number], rules[number]
            if rule.check >= 0:
                if is_forecast and state.firing != table.cursors.checks[i, rule.check].holds:
                    state.firing = not state.firing
                    count = _note(changes, count, i, number, state.firing)
                continue
            if reason == WATCHED:
                continue
            if is_forecast:
                if rule.stage:
                    met, clear = _weigh_stage(rule, stages[i])
                else:
                    age = cursor.age + (cursor.age_offset if cursor.repaired else 0.0)
                    met, clear = _weigh(rule, quantiles[i], replace_in[i], age)
                # With no usable value, only age moves the estimate: no ground for either.
                has_ground = cursor.unusable_score == 0 or cursor.has_signal
                steps = cursor.usable_steps or cursor.closed_steps * cursor.has_signal
                has_ground = has_ground and steps >= rule.least_steps
                trusted = (has_ground or cursor.past_limit) and not cursor.failed
                state.met, state.clear = met and trusted, clear and trusted
            if _advance(state, rule, reason != STEP_OPENED, is_forecast):
                count = _note(changes, count, i, number, state.firing)
    return count


@kernel(allocates=False, inner=True)
def _judged_bits(reason: int, gathers: bool) -> int:
    """The first reading of a step that will have more is too noisy to raise an anomaly."""
    if reason == WATCHED:
        return 1 << BEARING
    return ~(1 << ANOMALY) if gathers and reason == STEP_OPENED else -1


@kernel(allocates=False, inner=True)
def _note(changes: np.ndarray, count: int, snapshot: int, rule: int, firing: bool) -> int:
    change = changes[count]
    change.snapshot, change.rule, change.firing = snapshot, rule, firing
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
def _weigh_stage(rule: Criterion, probabilities: np.ndarray) -> tuple[bool, bool]:
    # By what is left of the earlier stages, so that a probability of 1 can be met despite rounding.
    reached = 1.0
    for stage in range(rule.stage - 1):
        reached -= probabilities[stage]
    return reached >= rule.probability, reached < rule.probability / 2


@kernel(allocates=False, inner=True)
def _advance(state: RuleState, rule: Criterion, step_closes: bool, may_flip: bool) -> bool:
    """Returns whether the rule starts or stops firing. The open step counts, but is not stored."""
    met_steps = min(state.met_steps + 1, _MOST_STEPS) if state.met else 0
    clear_steps = min(state.clear_steps + 1, rule.clear_steps) if state.clear else 0
    if step_closes:
        state.met_steps, state.clear_steps = met_steps, clear_steps
    flips = may_flip and (
        clear_steps >= rule.clear_steps if state.firing else met_steps >= rule.steps
    )
    if flips:
        state.firing = not state.firing
    return flips
