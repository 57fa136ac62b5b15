"""A field that holds bursts of raw vibration: how to read one, and the bearing that it listens to."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

from wearline.domain.comparisons import Comparison
from wearline.errors import InputError

_KINDS = {"int": (8, 16, 24, 32), "uint": (8, 16, 24, 32), "float": (32, 64)}
# Each has numpy's code for it. With `be` after its name, the high byte comes first.
ENCODINGS = {
    f"{kind}{bits}{ending}": f"{order}{kind[0]}{bits // 8}"
    for ending, order in (("", "<"), ("be", ">"))
    for kind, sizes in _KINDS.items()
    for bits in sizes
    if bits > 8 or not ending
}
UNITS = ("g", "m/s2", "mm/s2", "mm/s")
# Each window spreads a sine's power over so many lines of a spectrum.
WINDOWS = {"none": 1.0, "hann": 1.5, "hamming": 1.3628, "blackman": 1.7268, "flattop": 3.7702}
ZONES = "ABCD"
_ZONE_MARGIN = 0.1
MOST_AXES = 8
_MOST_BALLS = 200
_HERTZ = (1e-3, 1e8)


@dataclass(frozen=True)
class Geometry:
    """The dimensions of a rolling bearing whose inner ring turns, with both diameters in one unit."""

    balls: int  # the number of balls or rollers in one row
    ball: float
    pitch: float
    angle: float = 0.0  # the contact angle, in degrees

    def __post_init__(self) -> None:
        if not (isinstance(self.balls, int) and 3 <= self.balls <= _MOST_BALLS):
            raise InputError(f"the number of balls must be a whole number from 3 to {_MOST_BALLS}")
        if not 0 < self.pitch / 200 < self.ball < self.pitch < math.inf:
            raise InputError("give the ball's diameter, then the pitch circle's, in one unit")
        if self.balls * self.ball > math.pi * self.pitch:
            raise InputError(f"{self.balls} such balls do not fit on that pitch circle")
        if not 0 <= self.angle <= 90:
            raise InputError("the contact angle must be from 0 to 90 degrees")

    @property
    def orders(self) -> dict[str, float]:
        """Impacts for each turn of the shaft, by fault. A ball strikes twice in each spin."""
        q = self.ball / self.pitch * math.cos(math.radians(self.angle))
        return {
            "outer_race": self.balls * (1 - q) / 2,
            "inner_race": self.balls * (1 + q) / 2,
            "ball": self.pitch * (1 - q * q) / self.ball,
            "cage": (1 - q) / 2,
        }


@dataclass(frozen=True)
class Catalogued:
    """A bearing's defect frequencies in multiples of the shaft's speed, as a catalogue lists them."""

    bpfo: float
    bpfi: float
    bsf: float  # the spins of a ball
    ftf: float

    def __post_init__(self) -> None:
        if not (0 < self.ftf < 0.7 and 0.2 < self.bsf < 100 and max(self.bpfo, self.bpfi) < 120):
            raise InputError("give multiples of the shaft's speed, not Hz; ftf is about 0.4")
        if not 0.7 < self.bpfo <= self.bpfi < 4 * self.bpfo:
            raise InputError("no bearing has these; bpfi is the higher, up to about twice bpfo")

    @property
    def orders(self) -> dict[str, float]:
        """The same as `Geometry.orders`."""
        races = {"outer_race": self.bpfo, "inner_race": self.bpfi}
        return races | {"ball": 2 * self.bsf, "cage": self.ftf}


@dataclass(frozen=True)
class Waveform:
    name: str
    sample_rate: float | None = None  # Hz; None if each burst brings its own, as a WAV file does
    rpm: float | str | None = None  # a fixed speed, or the name of the column that holds it
    geometry: Geometry | Catalogued | None = None
    encoding: str | None = None  # of samples that come as bytes or base64
    scale: float = 1.0  # the factor that turns a sample as sent into `unit`
    unit: str = "g"
    axes: tuple[str, ...] = ()
    spectrum: float | None = None  # Hz between the lines, if a burst is a ready spectrum
    stopped_below: float = 0.0  # Below this RMS, the machine counts as stopped.
    window: str = "none"  # that a ready spectrum was made with
    zones: tuple[float, ...] = ()  # mm/s at which zones B, C and D begin
    # A model of format 2 learned a velocity that starts at 10 Hz at any speed, and must keep it.
    fixed_band: bool = False
    # Such a model also learned from files' numbers as they stood, whatever unit their headers gave.
    ignores_file_units: bool = False
    to_peak: float = 1.0  # turns a ready spectrum's amplitudes, such as RMS ones, into peaks
    has_file_scale: bool = False  # whether `scale` only stands for the files' unit, such as mg
    # What a model learned from, if a config says that bursts now come in another way.
    learned_unit: str | None = None
    learned_rate: float | None = None

    def __post_init__(self) -> None:
        texts = (self.name, *self.axes)
        if not all(isinstance(text, str) and text.strip() for text in texts):
            raise InputError("a waveform and each of its axes need a name")
        if len({axis.casefold() for axis in self.axes}) < len(self.axes) or self.axes[MOST_AXES:]:
            raise InputError(f"a waveform may have up to {MOST_AXES} axes, each with its own name")
        for hertz in (self.sample_rate, self.spectrum):
            if hertz is not None and not _HERTZ[0] <= hertz <= _HERTZ[1]:
                raise InputError(f"{hertz:g} Hz is out of range")
        if not (self.rpm is None or isinstance(self.rpm, str) or 0 < self.rpm < math.inf):
            raise InputError("a fixed speed must be above 0")
        if not (0 < abs(self.scale) < math.inf and 0 <= self.stopped_below < math.inf):
            raise InputError("the scale must not be 0, nor the level of a stopped machine below 0")
        if not {self.unit, self.level_unit} <= set(UNITS) or self.encoding not in (
            None,
            *ENCODINGS,
        ):
            raise InputError("the unit or the encoding of a waveform is not known")
        if self.window not in WINDOWS:
            raise InputError("the window of a waveform is not known")
        bounds = [0, *self.zones, math.inf]
        if self.zones and not (len(self.zones) == 3 and all(a < b for a, b in pairwise(bounds))):
            raise InputError(
                "give the three rising velocities in mm/s at which zones B, C and D begin, "
                "such as 1.4,2.8,4.5"
            )

    @property
    def level_unit(self) -> str:
        """The unit of indicators such as `rms`."""
        return self.learned_unit or self.unit

    @property
    def severity(self) -> str:
        """The indicator that holds the velocity as ISO 20816 has it, which the zones go by."""
        return "severity" if self.fixed_band else "velocity"

    @property
    def zone_column(self) -> str:
        return f"{self.name}.{self.severity}"

    @property
    def no_zone_column(self) -> str:
        """It is 1 for a burst that cannot tell its zone, so that an older one's is not shown."""
        return f"{self.name}.no_zone"

    @property
    def clipped_column(self) -> str:
        """It has a value only for a burst whose velocity is a lower bound, which ends no alert."""
        return f"{self.name}.clipped"

    @property
    def zone_columns(self) -> tuple[str, ...]:
        return (self.zone_column, self.no_zone_column, self.clipped_column) if self.zones else ()

    def is_harmful(self, velocity: float) -> bool:
        """Whether it is in zone C or D."""
        return bool(self.zones) and velocity >= self.zones[1]

    def zone_margin(self, test: Comparison) -> float:
        """How far under a zone's bound the velocity must fall, to end an alert on that bound."""
        is_bound = test.column == self.zone_column and test.rising and test.value in self.zones
        return _ZONE_MARGIN * test.value * is_bound

    def zone_of(self, velocity: float) -> str | None:
        is_known = self.zones and not math.isnan(velocity)
        return ZONES[sum(velocity >= bound for bound in self.zones)] if is_known else None

    @property
    def speed_column(self) -> str | None:
        return self.rpm if isinstance(self.rpm, str) else None

    @classmethod
    def from_stored(cls, stored: dict[str, Any], modelled: Iterable[str] = ()) -> Self:
        """`modelled` are the columns that the bundle's model reads."""
        bearing, start = stored["geometry"], f"{stored['name']}."
        geometry = bearing and (Geometry if "balls" in bearing else Catalogued)(**bearing)
        content: dict[str, Any] = stored | {"geometry": geometry, "axes": tuple(stored["axes"])}
        content["zones"] = tuple(stored.get("zones", ()))
        has_learned = any(one.startswith(start) and one.endswith(".velocity") for one in modelled)
        is_modelled = any(one.startswith(start) for one in modelled)
        content = {"fixed_band": has_learned, "ignores_file_units": is_modelled} | content
        return cls(**content)
