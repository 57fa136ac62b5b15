"""The alerts that need no rule. Each follows a state that is already latched."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from wearline.detectors import every_signal
from wearline.models.signals import Alarm, part_key
from wearline.numerics.jit import kernel

# These follow from the readings alone. The alarms of the detectors' scores take the later bits.
_BY_READINGS = ("unfamiliar", "blind", "looks-repaired", "bearing")
UNFAMILIAR, BLIND, LOOKS_REPAIRED, BEARING, FIRST_ALARM = range(len(_BY_READINGS) + 1)


class BuiltIn(NamedTuple):
    kind: str
    bits: dict[str, int]  # by level; a critical alert has both of its bits set
    alarm: Alarm | None = None  # of the score that it is named for
    component: str | None = None

    @property
    def key(self) -> str:
        return part_key(self.kind, self.component)

    def level(self, bits: int) -> str | None:
        return next((level for level, bit in reversed(self.bits.items()) if bits & bit), None)


def built_in(components: Mapping[str, list[str]]) -> list[BuiltIn]:
    """`components` are by score. Every fleet has every kind, so it can resolve one of an old bundle."""
    found = [BuiltIn(kind, {"warning": 1 << bit}) for bit, kind in enumerate(_BY_READINGS)]
    for signal in (one for one in every_signal() if one.alarm):
        for component in components.get(signal.name) or [""]:
            bit = max(found[-1].bits.values()) << 1
            bits = {"warning": bit, "critical": bit << 1}
            found.append(BuiltIn(signal.name, bits, signal.alarm, component or None))
    return found


def built_in_names(rules: Iterable[str]) -> dict[str, str]:
    """The name that each kind is published by. A user's rule keeps its name, and the alert makes way."""
    taken = set(rules)
    return {
        one.kind: f"wearline-{one.kind}" if one.kind in taken else one.kind for one in built_in({})
    }


@kernel(allocates=False, inner=True)
def bits_by_readings(cursors: np.ndarray, findings: np.ndarray, row: int) -> int:
    cursor, agreed = cursors[row], False
    for k in range(findings.shape[1]):
        agreed = agreed or findings[row, k].agreed
    repaired = not np.isnan(cursor.repair_time)
    return (
        int(cursor.unfamiliar) << UNFAMILIAR
        | int(cursor.blind) << BLIND
        | int(repaired) << LOOKS_REPAIRED
        | int(agreed) << BEARING
    )
