"""How far a time may be from the expected one before it is doubted. All are in the clock's ticks."""

from typing import NamedTuple

from wearline.formats.bundle import Bundle

YEAR_2001 = 1e9  # An earlier date comes from a clock that was never set.
SKEW = 300.0  # Two clocks that are both set may differ by this many seconds.

_LEAP_STEPS = 4  # A time that is off by less moves an estimate by a few per cent at most.
_LEAST_GAP_STEPS = 10  # A gap this short is never doubted, however short the lives are.


class Tolerances(NamedTuple):
    leap: float  # A smaller error in a time is not worth looking for.
    # A longer gap needs confirming. It is a typical life, or twice any in training.
    longest_gap: float
    horizon: float  # No part lasts longer.

    @classmethod
    def of(cls, bundle: Bundle) -> "Tolerances":
        step = float(bundle.step * bundle.schema.ticks_per_unit)
        trained = 2 * float(bundle.preparation["longest_gap"])
        longest = max(bundle.typical_life, trained, _LEAST_GAP_STEPS)
        return cls(_LEAP_STEPS * step, longest * step, max(bundle.horizon, longest) * step)
