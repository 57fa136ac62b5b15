"""Alert messages: a stable id, and a sentence that a technician can act on."""

import hashlib
from typing import Any, NamedTuple

import numpy as np

from wearline.features import cursor as c
from wearline.models.distribution import probability_within
from wearline.monitor import estimates
from wearline.monitor import table as t
from wearline.monitor.clock import Notes
from wearline.monitor.drivers import Driver, drivers
from wearline.monitor.engine import Engine, Views
from wearline.monitor.rules import Rule

Alert = dict[str, Any]

_ADVICE = {"warning": "Plan the repair.", "critical": "Repair or stop it as soon as you can."}


class Standing(NamedTuple):
    """What an alert may say of one asset at one moment."""

    slot: int
    marks: np.ndarray
    tracks: np.ndarray
    quantiles: np.ndarray
    figures: list[float]  # see estimates.FIGURES
    time: float
    drivers: list[Driver]


def standings(engine: Engine, views: Views) -> list[Standing]:
    """Worked out together, since alerts tend to come together."""
    figures = estimates.figures(engine.bundle, views.marks, views.quantiles).tolist()
    times = estimates.reading_times(engine, views).tolist()
    parts = (views.slots.tolist(), *views[1:], figures, times, drivers(engine, views))
    return [Standing(*one) for one in zip(*parts, strict=True)]


class Announcer:
    """Writes alerts for one fleet, and notes which of them stand."""

    def __init__(self, engine: Engine, fleet: str) -> None:
        self._engine, self._fleet = engine, fleet

    def wear(self, asset: Standing, notes: Notes, rule: Rule, firing: bool) -> Alert:
        unit, step = self._engine.bundle.schema.unit, self._engine.bundle.step
        _, rul, low, _, high, _ = asset.figures
        left = f"about {_number(rul)} {unit} left (90 % sure: {_number(low)} to {_number(high)})"
        if not firing:
            return self.change(asset, notes, rule.name, None, f"is out of danger for now: {left}.")
        if asset.marks[c.CROSSED]:
            risk = f"has reached its limit ({self._engine.bundle.schema.threshold})."
        elif rule.replace:
            risk = f"is due for replacement, at the lowest expected cost, with {left}."
        else:
            within = rule.within + rule.of_age * asset.marks[c.AGE] * step
            chance = min(probability_within(asset.quantiles, within / step), 0.99)
            risk = f"has {left}. The chance of failure within {_number(within)} {unit} is {chance:.0%}."
        signs = "; ".join(
            f"{sign['sensor']} is {sign['value']:.10g}, "
            f"{'up' if sign['value'] > sign['baseline'] else 'down'} from {sign['baseline']:.10g}"
            for sign in asset.drivers
        )
        words = " ".join(filter(None, [risk, signs and f"Check why {signs}.", _ADVICE[rule.level]]))
        return self.change(asset, notes, rule.name, rule.level, words, asset.drivers)

    def unfamiliar(self, asset: Standing, notes: Notes, firing: bool) -> Alert:
        if not firing:
            return self.change(asset, notes, "unfamiliar", None, "has familiar readings again.")
        odd = ", ".join(self._odd_sensors(asset)[:5]) or "its sensors"
        words = (
            f"has readings unlike the training data, which are left out. Check {odd} for a swap "
            "or a new calibration, and whether it runs under new conditions."
        )
        return self.change(asset, notes, "unfamiliar", "warning", words)

    def stale(self, asset: Standing, notes: Notes, firing: bool) -> Alert:
        if not firing:
            return self.change(asset, notes, "stale", None, "is reporting again.")
        words = "has stopped reporting. Check its sensors, their power and their network."
        return self.change(asset, notes, "stale", "warning", words)

    def change(
        self,
        asset: Standing,
        notes: Notes,
        rule: str,
        level: str | None,
        words: str,
        signs: list[Driver] | None = None,
    ) -> Alert:
        """A rule starts firing at `level`, or with None resolves."""
        engine, slot = self._engine, asset.slot
        name, life = engine.table.names[slot], int(engine.table.arrays.clocks[slot, t.LIFE])
        age, rul = map(estimates.rounded, asset.figures[:2])
        state = "firing" if level else "resolved"
        # Silence is timed by the gateway, so it must not shift the ids of the other alerts.
        notes.changes += rule != "stale"
        serial = notes.changes if rule != "stale" else engine.table.arrays.clocks[slot, t.ACCEPTED]
        identity = ascii((self._fleet, name, life, rule, state, age, int(serial)))
        alert = {
            "id": hashlib.sha256(identity.encode()).hexdigest()[:16],
            "fleet": self._fleet,
            "asset": name,
            "life": life,
            "rule": rule,
            "level": level or notes.alerts.get(rule, {}).get("level", "warning"),
            "state": state,
            "age": age,
            "time": estimates.iso_time(asset.time),
            "rul": rul,
            "message": f"{name} {words}",
            "drivers": signs or [],
        }
        if level:
            notes.alerts[rule] = {key: alert[key] for key in ("rule", "level", "message", "age")}
        else:
            notes.alerts.pop(rule, None)
        return alert

    def _odd_sensors(self, asset: Standing) -> list[str]:
        prep, tracks = self._engine.prep, asset.tracks
        odd = ~(tracks[c.LAST_AGE] >= tracks[c.RAW_AGE]) & ~np.isnan(tracks[c.RAW])
        if not odd.any() and len(prep.coupling):
            offsets = np.nan_to_num(tracks[c.RECENT] - prep.usual)
            excess = np.abs(prep.coupling @ offsets) / np.diag(prep.coupling) / prep.residuals
            odd = excess == excess.max()
        return [
            name for name, it in zip(self._engine.bundle.schema.sensors, odd, strict=True) if it
        ]


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}"
