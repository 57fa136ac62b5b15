"""Units written in cells. Dashboards change the prefix with the size: `950 W`, `1.20 kW`."""

import re
from dataclasses import dataclass, field

import numpy as np

from wearline.errors import InputError
from wearline_trainer.history.layout import fold

_PREFIXES = {"": 1.0, "n": 1e-9, "μ": 1e-6, "u": 1e-6, "m": 1e-3, "c": 1e-2, "h": 1e2, "k": 1e3}
_PREFIXES |= {"K": 1e3, "M": 1e6, "G": 1e9, "T": 1e12}
_PREFIXED = "W V A VA VAr var Wh Ah J Hz Pa bar N Nm g m m/s m/s2 L l L/h l/h L/min l/min Ω S s B"
_OTHERS = "% °C °F degC degF ° K rpm psi ppm dB m3 m3/h in/s ips gpm"
# Grafana shortens plain numbers with these suffixes.
_COUNTS = {"k": 1e3, "Mil": 1e6, "Bil": 1e9}
_SECONDS = {"sec": 1, "min": 60, "mins": 60, "h": 3600, "hour": 3600, "hours": 3600}
_SECONDS |= {"day": 86400, "days": 86400, "week": 604800, "weeks": 604800}

# Each unit's base, and how many of that it is.
_KNOWN: dict[str, tuple[str, float]] = {
    **{
        p + base: (base.replace("l", "L"), size)
        for base in _PREFIXED.split()
        for p, size in _PREFIXES.items()
    },
    **{unit: (unit.replace("deg", "°"), 1.0) for unit in _OTHERS.split()},
    **{unit: ("s", size) for unit, size in _SECONDS.items()},
    **{unit: ("", size) for unit, size in _COUNTS.items()},
}

_WARM = "(temp|oil|bearing|winding|stator|coolant|water|air|ambient|inlet|outlet|exhaust|motor)"
_IN_NAMES = {
    f"({_WARM}.*_c|_deg_?c)": "°C",
    f"({_WARM}.*_f|_deg_?f)": "°F",
    "(current|amp).*_a": "A",
    "volt.*_v": "V",
    "(vib|acc).*_g": "g",
    "_mm_?s": "mm/s",
    "_(pct|percent)": "%",
    **{f"_{unit.lower()}": unit for unit in ("bar", "mbar", "Pa", "kPa", "psi", "kW", "rpm", "Hz")},
}


def is_unit(text: str) -> bool:
    return text in _KNOWN


def unit_in_name(sensor: str) -> str:
    """The unit that ends a sensor's name, as in `oil_c` or `Flow (m3/h)`; empty if none is plain."""
    if found := re.search(r"[(\[]\s*([^()\[\]]{1,12}?)\s*[)\]]$", sensor):
        return found[1] if is_unit(found[1]) else ""
    name = re.sub(r"[\s.-]", "_", sensor.lower())
    # A last letter is often a phase or a position, so it is a unit only beside its quantity.
    return next((unit for rule, unit in _IN_NAMES.items() if re.search(f"{rule}$", name)), "")


def _measure(unit: str) -> tuple[str, float]:
    return _KNOWN.get(unit) or _KNOWN.get(unit.lower(), (unit.lower(), 1.0))


@dataclass
class Units:
    """The unit of each sensor: the bundle's, or else as the first file has it."""

    chosen: dict[str, str] = field(default_factory=dict)

    def of(self, sensor: str) -> str | None:
        return next(
            (unit for name, unit in self.chosen.items() if fold(name) == fold(sensor)), None
        )

    def renamed(self, old: str, new: str, values: np.ndarray, notes: list[str]) -> np.ndarray:
        """Values that were read under one name, in the unit of the sensor that they turn out to be."""
        return self.convert(old, new, values, np.full(len(values), self.of(old) or ""), notes)

    def convert(
        self, source: str, sensor: str, values: np.ndarray, units: np.ndarray, notes: list[str]
    ) -> np.ndarray:
        """The values in the sensor's unit. `units` has the unit of each value, or an empty text."""
        spelled, counts = np.unique(
            units[~np.isnan(values) & (values != 0)].astype(str), return_counts=True
        )
        found = [str(unit) for unit in spelled[np.argsort(-counts, kind="stable")]]
        named, target = [unit for unit in found if unit], self.of(sensor)
        if not named:
            return values
        # Beside plain numbers, K is a thousand and not kelvin.
        counted = not target and "" in found and set(named) <= {"K", *_COUNTS}
        measures = {unit: _measure("k" if counted and unit == "K" else unit) for unit in named}
        if counted or (not target and set(named) <= set(_COUNTS)):
            target = ""
        elif target is None:
            target = next((unit for unit in named if measures[unit][1] == 1), named[0])
            self.chosen[sensor] = target
        base, size = _measure(target)
        if other := next((unit for unit in named if measures[unit][0] != base), None):
            raise InputError(
                f"{source}: {sensor!r} is in both {target!r} and {other!r}, which cannot be "
                "reconciled; export it in one unit"
            )
        changed = [unit for unit in named if measures[unit][1] != size]
        if changed and target and "" in found:
            raise InputError(
                f"{source}: {sensor!r} is in both {target!r} and {changed[0]!r}, and some of its "
                "values have no unit; export it in one unit"
            )
        values = values.copy()
        for unit in changed:
            rows = units == unit
            # The values are rounded, so that 1.2 kW is exactly at a limit of 1200 W.
            values[rows] = [float(f"{one:.15g}") for one in values[rows] * measures[unit][1] / size]
        if changed:
            notes.append(
                f"{source}: {sensor!r} is converted from {', '.join(changed)} to {target or 'plain numbers'}."
            )
        return values
