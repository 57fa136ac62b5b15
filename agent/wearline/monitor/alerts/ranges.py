"""The alert of a sensor that is out of its range. It gives no value then, so no limit can see it."""

from typing import NamedTuple

from wearline.domain.schema import Schema
from wearline.monitor.alerts.zones import as_typed


class RangeAlert(NamedTuple):
    sensor: str
    when: str

    def words(self, firing: bool) -> str:
        if not firing:
            return f"has a value of {self.sensor} again."
        return (
            f"has no value of {self.sensor}: the sensor says that it is out of its range, or faulty. "
            f"No limit on {self.sensor} can warn meanwhile, so look at the machine."
        )


def range_alerts(schema: Schema) -> dict[str, RangeAlert]:
    """By the name of each one's rule."""
    return {
        f"{sensor}-out-of-range": RangeAlert(sensor, f"{as_typed(column)} > 0.5")
        for column, sensor in schema.ranged.items()
    }
