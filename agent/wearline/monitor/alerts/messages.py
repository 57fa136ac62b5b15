"""Alert messages: a stable id, and a sentence that a technician can act on."""

import hashlib
from typing import Any, NamedTuple

import numpy as np

from wearline.models.distribution import probability_within
from wearline.models.signals import Alarm, part_key
from wearline.monitor.advice import advice_words
from wearline.monitor.alerts.built_in import BuiltIn
from wearline.monitor.alerts.ranges import range_alerts
from wearline.monitor.alerts.rules import LAST_STAGE, Rule
from wearline.monitor.alerts.zones import zone_alerts
from wearline.monitor.drivers import Driver
from wearline.monitor.engine import Engine
from wearline.monitor.estimate import iso_time, rounded
from wearline.monitor.risk import risk_words
from wearline.monitor.rule_values import values_read
from wearline.monitor.state.extras import Extras

Alert = dict[str, Any]
KEPT_OF_AN_ALERT = ("id", "first_id", "rule", "component", "level", "message", "age", "time")

_FAULTS = {
    "outer_race": "a fault on the bearing's outer race",
    "inner_race": "a fault on the bearing's inner race",
    "ball": "a fault on a ball or roller of the bearing",
    "cage": "a fault in the bearing's cage",
}
_SILENT = "has stopped reporting. Check its sensors, their power and their network."
_DOUBTS = {
    "slower": "it outlasts its forecasts, or looks more worn than they say",
    "faster": "it keeps wearing faster than was forecast",
    "duty": "its duty has changed as it never did in training",
    "fell_back": "its readings have fallen back with no new part",
}
_MOST_NAMED = 5  # sensors in one alert, as nobody reads a longer list


class Subject(NamedTuple):
    """The asset that an alert is about, as it stood at that moment."""

    extras: Extras
    estimate: dict[str, Any]  # its payload, as if no alert were firing
    quantiles: np.ndarray  # in steps
    cursor: Any
    sensors: np.ndarray  # of Sensor
    findings: np.ndarray  # of bearing.Finding
    last_values: np.ndarray  # of the columns that plain rules read, less their centers
    time_shift: float  # added to the asset's own clock, it gives the record's time


class AlertWriter:
    """Writes a fleet's alerts, and notes in each asset's extras which of them are firing."""

    def __init__(self, engine: Engine, names: dict[str, str]) -> None:
        """`names` are those that the built-in alerts are published by."""
        self._engine, self._names = engine, names
        # A backtest needs each alert's time on the record's clock, which no payload gives for a count.
        self.gives_moments = False

    def by_rule(self, asset: Subject, rule: Rule, firing: bool) -> Alert:
        return (self._plain if rule.when else self._wear)(asset, rule, firing)

    def _plain(self, asset: Subject, rule: Rule, firing: bool) -> Alert:
        read = values_read(self._engine, rule.when or "", asset.last_values)
        values = [f"{name} is {value:.6g}" for name, value in read.items()]
        words = (
            f"{'meets' if firing else 'no longer meets'} the rule {rule.when}: {', '.join(values)}."
        )
        zone = zone_alerts(self._engine.bundle.schema).get(rule.name)
        if zone and zone.when == rule.when and read:
            words = zone.words(read[zone.waveform.zone_column], firing)
        beyond = range_alerts(self._engine.bundle.schema).get(rule.name)
        if beyond and beyond.when == rule.when:
            words = beyond.words(firing)
        return self.change(asset, rule.name, rule.level if firing else None, words)

    def over(self, asset: Subject, rule: Rule, when: str) -> list[Alert]:
        """Both changes of an alert that had ended before its readings came."""
        words = f"met the rule {rule.when} {when}, as late readings show. It no longer does."
        return [self.change(asset, rule.name, level, words) for level in (rule.level, None)]

    def _wear(self, asset: Subject, rule: Rule, firing: bool) -> Alert:
        bundle, estimate = self._engine.bundle, asset.estimate
        rul, low, high = (_number(estimate[key]) for key in ("rul", "rul_p05", "rul_p95"))
        left = f"about {rul} {bundle.schema.unit} left (90 % sure: {low} to {high})"
        if estimate["doubt"]:
            left = f"perhaps {rul} {bundle.schema.unit} left (in doubt: {low} to {high})"
        if by_risk := bundle.risk_horizons:
            left = risk_words(bundle, asset.quantiles, rule.within)
        if not firing:
            news = (
                f"no longer seems to be in {rule.stage_name}"
                if rule.stage
                else "is out of danger for now"
            )
            return self.change(asset, rule.name, None, f"{news}: {left}.")
        if rule.stage:
            risk = f"{_stage_news(rule, estimate)}, with {left}."
        elif asset.cursor.past_limit:
            risk = self._crossing(asset)
        elif rule.replace:
            risk = f"is due for replacement, at the lowest expected cost, with {left}."
        elif by_risk:
            risk = f"has {left}."
        else:
            age = estimate["inferred_age"] if asset.cursor.repaired else estimate["age"]
            within = rule.within + rule.of_age * age
            chance = min(probability_within(asset.quantiles, within / bundle.step), 0.99)
            window = f"{_number(within)} {bundle.schema.unit}"
            risk = f"has {left}. The chance of failure within {window} is {chance:.0%}."
        signs = "; ".join(
            f"{sign['sensor']} is {sign['value']:.10g}, "
            f"{'up' if sign['value'] > sign['baseline'] else 'down'} from {sign['baseline']:.10g}"
            for sign in estimate["drivers"]
        )
        signs = signs and f"Check why {signs}."
        if asset.cursor.blind and not asset.cursor.past_limit:
            signs = f"This rests on age alone: there is no usable value of {_missing(asset)}."
        faults = self._faults(asset)
        doubt = estimate["doubt"] and f"Inspect it, as {_DOUBTS[estimate['doubt']]}."
        doubt = None if asset.cursor.past_limit else doubt
        words = [risk, signs, faults and f"It shows {faults}.", doubt, _advice(asset, rule)]
        return self.change(
            asset, rule.name, rule.level, " ".join(filter(None, words)), estimate["drivers"]
        )

    def _crossing(self, asset: Subject) -> str:
        schema, sensor = self._engine.bundle.schema, int(asset.cursor.crossed_sensor)
        if sensor < 0:  # it crossed under a release that did not keep the value
            return f"has reached its limit ({schema.threshold})."
        name = schema.sensors[sensor]
        value = asset.cursor.crossed + self._engine.prep.center[sensor]
        own = (limit for limit in schema.limits if limit.column == name)
        limit = min(own, key=lambda one: abs(one.value - value))
        return f"has reached its limit ({limit}), at {value:.6g}."

    def built_in(self, asset: Subject, which: BuiltIn, level: str | None) -> Alert:
        """It starts firing at `level`, or with None resolves."""
        kind, name = which.kind, self._names.get(which.kind, which.kind)
        if which.alarm:
            return self._score(asset, which, which.alarm, level)
        raised, cleared = {
            "unfamiliar": (self._unfamiliar, "has familiar readings again."),
            "blind": (self._blind, "is no longer blind."),
            "looks-repaired": (self._repaired, "no longer looks newly repaired."),
            "bearing": (self._bearing, "no longer shows a bearing fault."),
            "stale": (lambda _: _SILENT, "is reporting again."),
        }[kind]
        if not level:
            return self.change(asset, name, None, cleared)
        alert = self.change(asset, name, "warning", raised(asset))
        if kind == "looks-repaired":
            asset.extras.alerts[name]["at"] = alert["at"] = self._repair_time(asset)
        return alert

    def _unfamiliar(self, asset: Subject) -> str:
        if not asset.cursor.unfamiliar:
            return (
                "runs under conditions unlike any that it has learned, so it has no score and a fault "
                f"would go unseen. Check {', '.join(self._engine.bundle.schema.conditions)}. "
                "If it is well, mark this running as normal."
            )
        odd = ", ".join(self._odd_sensors(asset.sensors)[:_MOST_NAMED]) or "its sensors"
        return (
            f"has readings unlike the training data, which are left out. Check {odd} for a swap "
            "or a new calibration, and whether it runs under new conditions."
        )

    def _blind(self, asset: Subject) -> str:
        result = (
            "wear would go unseen"
            if asset.estimate["rul"] is None
            else "its forecast goes on by age alone"
        )
        return (
            f"sends messages, but no usable value of {_missing(asset)}, so {result}. "
            "Check the sensors and their wiring."
        )

    def _repair_time(self, asset: Subject) -> str | float | None:
        """In the form that an event's `at` takes, so that a user can send it back."""
        time = float(asset.cursor.repair_time)
        return iso_time(time) if self._engine.prep.wall else rounded(time - asset.time_shift)

    def _repaired(self, asset: Subject) -> str:
        at, schema = self._repair_time(asset), self._engine.bundle.schema
        when = f"{at:.10g} {schema.unit}" if isinstance(at, float) else at
        return (
            f"looks repaired: its wear fell back just after {when}, and has stayed there. The forecast "
            "is now for a new part. Report `replaced` if it was, or `serviced` if the old part is still in."
        )

    def _faults(self, asset: Subject) -> str:
        """The bearing faults on which several bursts agree."""
        findings = self._engine.bundle.schema.findings.values()
        return " and ".join(
            f"{_FAULTS[fault]} in {waveform}"
            for (waveform, fault), finding in zip(findings, asset.findings, strict=True)
            if finding.agreed
        )

    def _bearing(self, asset: Subject) -> str:
        return (
            f"shows {self._faults(asset) or 'a bearing fault'}, burst after burst. "
            "Check the bearing and its lubrication, and plan to replace it."
        )

    def _score(self, asset: Subject, which: BuiltIn, alarm: Alarm, level: str | None) -> Alert:
        name, component, found = self._names[which.kind], which.component, asset.estimate
        part = f"{component} " if component else ""
        if not level:
            return self.change(asset, name, None, f"{part}{alarm.cleared}.", None, component)
        found = next(
            (one for one in found.get("components", ()) if one["name"] == component), found
        )
        drivers = found["drivers"] if which.kind in self._engine.lineup.explained else []
        score, words = found[which.kind], f"{part}{alarm.raised}"
        if score is not None and score >= alarm.limit:  # The newest step may have dipped.
            words += f": its score is {_number(score)}, and {alarm.limit:g} is the limit"
        if drivers and all(one["off"] == "relation" for one in drivers):
            words += ". Each sensor is in its usual range, but a relation between them has broken"
        signs = "; ".join(map(_sign, drivers))
        words += f". Check why {signs}." if signs else ". Have it inspected."
        return self.change(asset, name, level, words, drivers, component)

    def end(self, asset: Subject, key: str, words: str) -> Alert:
        alert = asset.extras.alerts[key]
        return self.change(asset, alert["rule"], None, words, None, alert.get("component"))

    def change(
        self,
        asset: Subject,
        rule: str,
        level: str | None,
        words: str,
        drivers: list[Driver] | None = None,
        component: str | None = None,
    ) -> Alert:
        """A rule starts firing at `level`, or with None resolves."""
        extras, estimate = asset.extras, asset.estimate
        fleet, name, life, age, rul = (
            estimate[key] for key in ("fleet", "asset", "life", "age", "rul")
        )
        state, key = "firing" if level else "resolved", part_key(rule, component)
        about = {"component": component} if component else {}
        # Silence is timed by the gateway, so it must not shift the ids of the other alerts.
        extras.alert_changes += rule != "stale"
        serial = extras.alert_changes if rule != "stale" else estimate["readings"]
        identity = ascii((fleet, name, life, key, state, age, serial, *extras.alert_epoch))
        alert: Alert = {
            "id": hashlib.sha256(identity.encode()).hexdigest()[:16],
            "fleet": fleet,
            "asset": name,
            "life": life,
            "rule": rule,
            **about,
            "level": level or extras.alerts.get(key, {}).get("level", "warning"),
            "state": state,
            "age": age,
            "time": estimate["time"],
            "rul": None if rul is None else rounded(rul),
            "message": f"{name} {words}",
            "drivers": drivers or [],
        }
        if self.gives_moments:
            alert["moment"] = float(asset.cursor.time)
        began = extras.alerts.get(key, alert)
        alert["first_id"] = began.get("first_id") or began.get("id") or alert["id"]
        if level:
            # An alert that becomes critical is still shown from when it began.
            kept = {name: alert[name] for name in KEPT_OF_AN_ALERT if name in alert}
            extras.alerts[key] = kept | {name: began.get(name) for name in ("age", "time")}
        else:
            extras.alerts.pop(key, None)
        return alert

    def _odd_sensors(self, sensors: np.ndarray) -> list[str]:
        """The sensors whose newest value was not used, or else the one furthest from the others."""
        prep = self._engine.prep
        odd = ~(sensors["last_age"] >= sensors["raw_age"]) & ~np.isnan(sensors["raw"])
        if not odd.any() and len(prep.coupling):
            offsets = np.nan_to_num(sensors["smoothed"] - prep.usual)
            excess = np.abs(prep.coupling @ offsets) / np.diag(prep.coupling) / prep.residuals
            odd = excess == excess.max()
        names = self._engine.bundle.schema.sensors
        return [name for name, is_odd in zip(names, odd, strict=True) if is_odd]


def _advice(asset: Subject, rule: Rule) -> str:
    """The estimate's advice, with the alerts that fire at this point of the batch."""
    estimate, levels = asset.estimate, [one["level"] for one in asset.extras.alerts.values()]
    if "critical" in (rule.level, *levels) and not estimate["too_late"]:
        estimate = estimate | {"advice": "stop"}
    return advice_words(estimate) or "Plan the repair."


def _missing(asset: Subject) -> str:
    names = asset.estimate["missing_sensors"]
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return (", ".join(names[:_MOST_NAMED]) or "its sensors") + more


def _sign(driver: Driver) -> str:
    sensor, value, expected = (driver[key] for key in ("sensor", "value", "baseline"))
    if driver["off"] == "noise":
        return f"{sensor} is far less steady than usual"
    source = "the other sensors imply {}" if driver["off"] == "relation" else "{} is expected"
    by = f"{float(f'{abs(value - expected):.3g}'):.10g} {'higher' if value > expected else 'lower'}"
    return f"{sensor} is {value:.10g}, where {source.format(f'{expected:.10g}')} ({by})"


def _stage_news(rule: Rule, estimate: dict[str, Any]) -> str:
    """A rule with a low probability fires while an earlier stage is still the likeliest."""
    stage, stages = estimate["stage"], estimate["stages"]
    if stage < (stages if rule.stage == LAST_STAGE else rule.stage):
        return f"may have reached {rule.stage_name} of wear"
    return f"has reached stage {stage:.0f} of {stages:.0f} of wear"


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}"
