"""A fleet's alert rules in the config."""

from functools import partial

from wearline.config.reader import Section
from wearline.monitor.alerts.rules import LAST_STAGE, Rule

_RULE_KEYS = ("name", "level", "within", "replace_within", "stage", "when", "probability", "steps")
_MOST_STAGES = 1000  # No model has as many. The bundle's own count is checked later.


def read_rules(fleet: Section, unit: str) -> tuple[Rule, ...]:
    listed, rules = fleet.items("alerts"), []
    for key in listed.content:
        rule = listed.section(key, _RULE_KEYS)
        replace = rule.has("replace_within")
        if replace + rule.has("within") + rule.has("stage") + rule.has("when") != 1:
            rule.fail("within", "give either this or replace_within or stage or when")
        if rule.has("when") and rule.has("probability"):
            rule.fail("probability", "a rule with `when` is met or not, and has none")
        fields = (
            rule.required("name"),
            rule.choice("level", ("warning", "critical"), "warning"),
            rule.duration("replace_within" if replace else "within", 0.0, unit),
            rule.number("probability", 0.5, 1e-6, 1.0),
            rule.integer("steps", 1, 1, 1_000_000),
        )
        stage, when = _stage(rule), rule.required("when") if rule.has("when") else None
        make = partial(Rule, *fields, replace=replace, stage=stage, when=when)
        rules.append(listed.checked(key, make))
    return tuple(rules)


def _stage(rule: Section) -> int:
    text = rule.text("stage", "0").strip().lower()
    if text == "last":
        return LAST_STAGE
    if not text.isdecimal():
        rule.fail("stage", f"{text!r} is not a stage; give its number, or last")
    return rule.integer("stage", 0, 1, _MOST_STAGES)
