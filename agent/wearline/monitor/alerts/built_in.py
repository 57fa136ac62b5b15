"""The alerts that need no rule. Each is a warning, and follows a state that is already latched."""

from collections.abc import Iterable

import numpy as np

from wearline.detectors import every_signal
from wearline.models.signals import Alarm
from wearline.numerics.jit import kernel

# These follow from the readings alone. The alarms of the detectors' scores take the later bits.
_BY_READINGS = ("unfamiliar", "blind", "looks-repaired", "bearing")
UNFAMILIAR, BLIND, LOOKS_REPAIRED, BEARING, FIRST_ALARM = range(len(_BY_READINGS) + 1)


def built_in() -> dict[str, Alarm | None]:
    """In the order of their bits. Every fleet has them all, so it can resolve one of an old bundle."""
    alarms = {signal.name: signal.alarm for signal in every_signal() if signal.alarm}
    return dict.fromkeys(_BY_READINGS) | alarms


def built_in_names(rules: Iterable[str]) -> dict[str, str]:
    """The name that each is published by. A user's rule keeps its name, and the alert makes way."""
    taken = set(rules)
    return {name: f"wearline-{name}" if name in taken else name for name in built_in()}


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
