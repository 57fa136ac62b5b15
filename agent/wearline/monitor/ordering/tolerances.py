"""How far a time may be from the expected one before it is doubted. All are in the clock's ticks."""

from typing import NamedTuple

from wearline.formats.bundle import Bundle

YEAR_2001 = 1e9  # an earlier date comes from a clock that was never set
SKEW = 300.0  # seconds by which two clocks that are both set may differ

_LEAP_STEPS = 4  # a time that is off by less moves an estimate by a few per cent at most
_LEAST_GAP_STEPS = 10  # never a suspect gap, however short the lives are


class Tolerances(NamedTuple):
    leap: float  # a wrong time is worth finding from here
    longest_gap: float  # a longer gap must be confirmed: a typical life, or twice any in training
    horizon: float

    @classmethod
    def of(cls, bundle: Bundle) -> "Tolerances":
        step = float(bundle.step * bundle.schema.ticks_per_unit)
        trained = 2 * float(bundle.preparation["longest_gap"])
        longest = max(bundle.typical_life, trained, _LEAST_GAP_STEPS)
        return cls(_LEAP_STEPS * step, longest * step, max(bundle.horizon, longest) * step)
