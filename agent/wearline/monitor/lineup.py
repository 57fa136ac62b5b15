"""A fleet's forecaster and detectors. All take the same steps, and each has its own state."""

from typing import Any, NamedTuple

import numpy as np

from wearline.detectors import registered
from wearline.detectors.alarms import ON, AlarmLatch
from wearline.detectors.base import Explaining
from wearline.features.preparation import Preparation
from wearline.features.units import in_own_units
from wearline.formats.bundle import Bundle
from wearline.models import load_filter
from wearline.models.base import Group, States, Steps
from wearline.models.signals import Diagnosis, Signal
from wearline.monitor.alerts.built_in import built_in

FORECASTER = ""  # The forecaster has no name, so its parts have no prefix in a checkpoint.


class Explanation(NamedTuple):
    moves: np.ndarray  # as `Explaining.explain` gives them
    is_odd: np.ndarray  # [n] whether the score is past its limit, or its alarm stands
    unwatched: np.ndarray  # [n, sensors] those that play no part in a score


class Lineup:
    def __init__(self, bundle: Bundle, prep: Preparation) -> None:
        """Raises ValueError, TypeError or KeyError if the bundle's params are not valid."""
        found = ((name, kind.of(bundle)) for name, kind in registered().items())
        self._prep, self.detectors = prep, {name: one for name, one in found if one}
        stored = bundle.forecaster
        self.forecaster = (
            load_filter(stored["model"], stored["params"], bundle.horizon) if stored else None
        )
        self._members: dict[str, Any] = {FORECASTER: self.forecaster} if self.forecaster else {}
        self._members |= self.detectors
        self.signals: tuple[Signal, ...] = tuple(
            signal for member in self._members.values() for signal in member.signals
        )
        self._latches = {one.name: AlarmLatch(one.alarm) for one in self.signals if one.alarm}
        self._bits = {name: 1 << bit for bit, name in enumerate(built_in())}
        # This maps a score to its detector, where that can name the sensors behind the score.
        self.explained = {
            one.signals[0].name: name
            for name, one in self.detectors.items()
            if isinstance(one, Explaining)
        }
        latches = {f"{name} alarm": latch for name, latch in self._latches.items()}
        self.group = Group(self._members | latches)

    def parts_of(self, member: str, states: States) -> States:
        """All the state of one member, with the latches of its scores."""
        scores = (one.name for one in self._members[member].signals if one.alarm)
        return (*self.group.own(member, states), *(self._latch(one, states) for one in scores))

    def _latch(self, score: str, states: States) -> np.ndarray:
        return self.group.own(f"{score} alarm", states)[0]

    def update(self, states: States, steps: Steps) -> None:
        if self.forecaster:
            self.forecaster.update(self.group.own(FORECASTER, states), steps)
        for name, detector in self.detectors.items():
            own = steps
            if not detector.takes_standardised:
                own = steps._replace(values=in_own_units(self._prep, steps.values, steps.duty))
            for score, values in detector.update(self.group.own(name, states), own).items():
                part = self._latch(score, states)
                self._latches[score].take(part, steps.source, steps.target, values)

    def diagnose(self, states: States, rows: np.ndarray) -> Diagnosis:
        found: Diagnosis = {}
        for name, member in self._members.items():
            found |= member.diagnose(self.group.own(name, states), rows) if member.signals else {}
        return found

    def alarms(self, states: States, count: int) -> np.ndarray:
        """For each of the first rows, the bits of the alarms that stand, as in `built_in`."""
        bits = np.zeros(count, np.int64)
        for score in self._latches:
            bits[self._latch(score, states)[:count, ON] > 0] |= self._bits[score]
        return bits

    def explain(self, states: States, rows: np.ndarray, diagnosis: Diagnosis) -> list[Explanation]:
        """One for each detector that can explain its score. `diagnosis` is of the same rows."""
        found = []
        for score, name in self.explained.items():
            detector, values = self._members[name], diagnosis[score]
            moves = detector.explain(self.group.own(name, states), rows)
            is_on = self._latch(score, states)[rows, ON] > 0
            is_odd = is_on | (values >= detector.signals[0].alarm.limit)
            found.append(
                Explanation(moves, is_odd, np.isnan(moves[2]) & ~np.isnan(values)[:, None])
            )
        return found
