"""The alerts of vibration zones C and D. Each is a plain rule on a waveform's velocity."""

from typing import NamedTuple

from wearline.domain.schema import Schema
from wearline.domain.waveform import Waveform

BURSTS = 2  # in a row, so that one knock raises nothing
_ZONES = {
    "C": ("warning", "It should not run for long like this. Find the cause, and plan the repair."),
    "D": ("critical", "That can damage it. Find the cause now, or stop it."),
}


def as_typed(column: str) -> str:
    """A column's name as a rule's `when` must have it."""
    return column if column.replace(".", "").isidentifier() else f"`{column}`"


class ZoneAlert(NamedTuple):
    waveform: Waveform
    zone: str
    bound: float  # mm/s

    @property
    def level(self) -> str:
        return _ZONES[self.zone][0]

    @property
    def when(self) -> str:
        return f"{as_typed(self.waveform.zone_column)} >= {self.bound!r}"

    def words(self, velocity: float, firing: bool) -> str:
        figure = f"{self.waveform.name} is at {velocity:.3g} mm/s"
        if not firing:
            return f"is below vibration zone {self.zone} again: {figure}."
        advice = _ZONES[self.zone][1]
        return f"has reached vibration zone {self.zone}, which begins at {self.bound:g} mm/s: {figure}. {advice}"


def zone_alerts(schema: Schema) -> dict[str, ZoneAlert]:
    """By the name of each one's rule."""
    return {
        f"{one.name}-zone-{zone.lower()}": ZoneAlert(one, zone, bound)
        for one in schema.zoned
        for zone, bound in zip(_ZONES, one.zones[1:], strict=True)
    }
