"""The parameters of `anomaly`. Durations are in steps."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Annotated, Any

import numpy as np

from wearline.detectors.anomaly.memory import MOST_ROWS, Memory
from wearline.domain.schema import Schema
from wearline.errors import InputError, suggestion
from wearline.formats.bundle import Bundle
from wearline.formats.params import Array, Params, require
from wearline.models import Member
from wearline.text.durations import parse_duration

MOST_STEPS = MOST_ROWS  # to learn from; an asset holds them all until its baseline is fitted
MOST_SENSORS, MOST_CONDITIONS = 256, 16  # The state and the work grow with their squares.
MOST_COMPONENTS, MOST_NAME = 24, 64  # Each component's alert takes two bits of one integer.
SENSITIVITIES = 0.01, 100.0
OTHER = "other"  # the component of the sensors that are in none
SIDES = {"high": 1, "low": -1, "both": 0}
_LEARNS_A_YEAR = 12  # A count of cycles has no calendar, so `learn` is taken for a month.


class Component(Params):
    name: str
    sensors: Annotated[np.ndarray, Array("members", dtype=np.int64)]


class AnomalyParams(Params):
    sensors: int
    conditions: int
    # The steps before an asset's first score. With a trained memory they show the asset's own
    # level, and may be 0.
    learn: int
    sensitivity: float = 1.0  # Its root multiplies the scores.
    forecaster: Member | None = None  # It is only stored here, and runs beside the detector.
    memory: Memory | None = None  # With none, each asset learns its own.
    components: tuple[Component, ...] | None = None
    sides: Annotated[np.ndarray | None, Array("sensors", dtype=np.int64)] = None  # of SIDES
    after_start: float | None = None
    keep_learning: float | None = None  # None for a year

    def derived_lengths(self) -> dict[str, int]:
        return {"sensors": self.sensors}

    def check(self) -> None:
        require(1 <= self.sensors <= MOST_SENSORS, "sensors")
        require(0 <= self.conditions <= MOST_CONDITIONS, "conditions")
        require((self.memory is None) <= self.learn <= MOST_STEPS, "learn")
        require(SENSITIVITIES[0] <= self.sensitivity <= SENSITIVITIES[1], "sensitivity")
        require(min(self.after_start or 0, self.keep_learning or 0) >= 0, "after_start")
        require(self.sides is None or (np.abs(self.sides) <= 1).all(), "sides")
        if self.memory:
            require(self.memory.conditions == self.conditions, "memory", "is for other columns")
        if self.components is not None:
            require(1 <= len(self.components) <= MOST_COMPONENTS + 1, "components")
            members = np.sort(np.concatenate([one.sensors for one in self.components]))
            require(np.array_equal(members, np.arange(self.sensors)), "components")

    @property
    def groups(self) -> np.ndarray:
        """Each sensor's component, by its place."""
        groups = np.zeros(self.sensors, np.int64)
        for number, component in enumerate(self.components or ()):
            groups[component.sensors] = number
        return groups

    def ages(self, schema: Schema, step: float) -> tuple[float, float]:
        """The age at which a baseline has seen all the seasons, and the one at which it stops growing."""
        try:
            year = grown = parse_duration("365d", schema.unit) / step
        except InputError:
            year = _LEARNS_A_YEAR * (MOST_STEPS if self.memory else self.learn)
            grown = 0 if self.memory else year
        return float(year), float(grown if self.keep_learning is None else self.keep_learning)


def with_params(bundle: Bundle, **changes: Any) -> Bundle:
    """Another id makes the agent run every asset again, so that alerts follow the new settings."""
    old = AnomalyParams.from_stored(bundle.params)
    new = replace(old, **changes)
    return bundle if new.packed() == old.packed() else replace(bundle, params=new.to_stored())


def components_of(
    given: Mapping[str, Iterable[str]], sensors: Sequence[str], unused: Iterable[str] = ()
) -> tuple[Component, ...] | None:
    """From each component's sensors, which may be patterns such as `Gen_*`. Raises InputError."""
    if len(given) > MOST_COMPONENTS:
        raise InputError(f"give at most {MOST_COMPONENTS} components")
    owners: dict[str, str] = {}
    for name, patterns in given.items():
        if not (name.isprintable() and 0 < len(name.strip()) == len(name) <= MOST_NAME):
            raise InputError(f"a component's name is plain text of at most {MOST_NAME} characters")
        if not (patterns := list(patterns)):
            raise InputError(f"the component {name!r} has no sensors")
        for sensor in (one for pattern in patterns for one in _matching(pattern, sensors, unused)):
            if owners.setdefault(sensor, name) != name:
                raise InputError(f"{sensor!r} is in both {owners[sensor]!r} and {name!r}")
    if len({name.casefold() for name in given}) < len(given):
        raise InputError("two components have the same name")
    each = np.array([owners.get(sensor, OTHER) for sensor in sensors])
    found = (
        Component(name=one, sensors=np.flatnonzero(each == one)) for one in {**given, OTHER: ()}
    )
    return tuple(one for one in found if len(one.sensors)) if given else None


def sides_of(
    given: Mapping[str, str], sensors: Sequence[str], unused: Iterable[str] = ()
) -> np.ndarray | None:
    """From the harmful direction of names or patterns. A name wins over a pattern. Raises InputError."""
    sides = dict.fromkeys(sensors, 0)
    for pattern in sorted(given, key=lambda pattern: pattern in sensors):
        if (side := SIDES.get(given[pattern].strip().lower())) is None:
            raise InputError(f"{pattern}: {given[pattern]!r} must be high, low or both")
        sides |= dict.fromkeys(_matching(pattern, sensors, unused), side)
    return np.array(list(sides.values())) if any(sides.values()) else None


def _matching(pattern: str, sensors: Sequence[str], unused: Iterable[str]) -> list[str]:
    """A column that training left out may still be named, so that retraining breaks no config."""
    known = [*sensors, *unused]
    # Only * and ? are wild, since a unit in a sensor's name is often in brackets.
    found = [name for name in known if fnmatchcase(name, pattern.replace("[", "[[]"))]
    if not found:
        raise InputError(f"no sensor is named {pattern!r}; {suggestion(pattern, sensors)}")
    return [name for name in found if name in sensors]
