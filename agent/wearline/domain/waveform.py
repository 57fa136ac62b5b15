"""A field that holds bursts of raw vibration: how to read one, and the bearing that it listens to."""

import math
from dataclasses import dataclass
from typing import Any, Self

from wearline.errors import InputError

ENCODINGS = {"int16": "<i2", "int32": "<i4", "float32": "<f4", "float64": "<f8"}
UNITS = ("g", "m/s2", "mm/s2", "mm/s")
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
class Waveform:
    name: str
    sample_rate: float | None = None  # Hz; None if each burst brings its own, as a WAV file does
    rpm: float | str | None = None  # a fixed speed, or the name of the column that holds it
    geometry: Geometry | None = None
    encoding: str | None = None  # of samples that come as bytes or base64
    scale: float = 1.0  # the factor that turns a sample as sent into `unit`
    unit: str = "g"
    axes: tuple[str, ...] = ()
    spectrum: float | None = None  # Hz between the lines, if a burst is a ready spectrum
    stopped_below: float = 0.0  # Below this RMS, the machine counts as stopped.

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
        if self.unit not in UNITS or self.encoding not in (None, *ENCODINGS):
            raise InputError("the unit or the encoding of a waveform is not known")

    @property
    def speed_column(self) -> str | None:
        return self.rpm if isinstance(self.rpm, str) else None

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> Self:
        geometry = stored["geometry"] and Geometry(**stored["geometry"])
        content: dict[str, Any] = stored | {"geometry": geometry, "axes": tuple(stored["axes"])}
        return cls(**content)
