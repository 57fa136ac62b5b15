"""What the words in a burst's file mean: units, the names of channels, and a header's remarks."""

import math
import re
from dataclasses import dataclass, field
from functools import lru_cache

from wearline.ingest.waveforms.beside import SCALE_NAMES
from wearline.ingest.waveforms.units import ACCELERATIONS, ENVELOPES, LEVELS, Measure, plain_unit
from wearline_trainer.history import roles
from wearline_trainer.history.units import is_unit

_SPELLINGS = LEVELS | {
    Measure("envelope"): ENVELOPES,
    Measure("V"): "v volt volts",
    Measure("V", 1e-3): "mv",
    Measure("s"): "s sec secs second seconds",
    Measure("s", 1e-3): "ms msec millis milliseconds",
    Measure("s", 1e-6): "us usec micros microseconds",
    Measure("s", 1e-9): "ns nanos nanoseconds",
    Measure("Hz"): "hz hertz sps s/s samples/s",
    Measure("Hz", 1e3): "khz ksps ks/s",
    Measure("Hz", 1 / 60): "cpm",
    Measure("rpm"): "rpm 1/min r/min u/min min-1 rev/min",
    Measure("length"): "um mm mil mils micron microns",
    Measure("other"): "c degc °c f °f deg ° rad rad/s deg/s °/s dps a n nm orders order",
}
_MEASURES = {word: one for one, words in _SPELLINGS.items() for word in words.split()}
# A spectrum's amplitudes are peaks, unless the unit says otherwise.
TO_PEAK = {"RMS": math.sqrt(2), "peak-to-peak": 0.5, "peak": 1.0}
_DETECTION = (
    r"(?P<rms>r\.?m\.?s|eff(?:ektiv(?:wert)?)?)|(?P<both>p(?:ea)?k?[ -]?(?:to|2)?[ -]?p(?:ea)?k?)"
    r"|(?:(?:0|zero)[ -]?(?:to)?[ -]?)p(?:ea)?k?|p(?:ea)?k"
)
_AMPLITUDE = re.compile(rf"[,_(]?(?:{_DETECTION})\)?$")
_WORDED = re.compile(rf"\b(?:{_DETECTION})\b(?![ -]?\d)")  # `PP-101` is a pump.
_POWER = re.compile(r"\b(db\w?|decibels?|[pe]sd|(auto)?power|density|energy)\b")
_NO_AMPLITUDE = re.compile(r"^db|/\W?(sqrt|√)?\(?hz|^(g|\(.*\))2$|^m2/s4")
_BRACKETED = re.compile(r"\s*(?:[\[{]([^\[\]{}]{1,24})[\]}]|\(((?:[^()]|\([^()]{1,12}\)){1,24})\))")
# Brackets also hold places, as in `Acc (DE)` or `x (motor)`, so an unknown unit must look like one.
_LIKE_A_UNIT = re.compile(
    r"[a-zµμ]{1,8} ?/ ?[a-z]\S{0,8}|(?:milli|micro)[ -]?\w+|[mµμu]?g[A-Z]{1,3}"
)
_ENVELOPE = re.compile(r"envelop|demod|peakvue|hüllkurve", re.I)
_MEASUREMENT = re.compile(r"(measurement|signal|data|spectrum|)(type|)|function")
_TRAILING = re.compile(r"(?:\s*,\s*| / | in |[\s_])([^\s_,]+(?:_s2?)?)$")
_BESIDE = re.compile(r"(^|_)(t|time\w*|elapsed|zeit|f|freq\w*)$")
_TIME = re.compile(
    r"(rel(ative)?|elapsed|sample|abs(olute)?)?(t|time|timestamp|zeit|temps|tiempo|tempo)"
    r"(s|sec|ms|us|ns)?|elapsed|(milli|micro|nano)?(s|secs?|seconds?)(elapsed)?|[mun]s|xvalue"
)
_FREQUENCY = re.compile(r"f|k?hz|cpm|(freq(uenc[yei]|uenz|uencies)?|fréquence|frecuencia)(k?hz)?")
_COUNTER = re.compile(r"index|idx|n|no|nr|i|#|row|(sample|point)(no|nr|number|index|id)|date|datum")
_SPEED = re.compile(r"(^|_|\d)(rpm|speed|drehzahl)\d*($|_)")
_NO_AXIS = re.compile(
    r"(^|_)(tach\w*|key_?phas\w+|trig(ger)?|encoder|pulses?|sync|temp(erature)?|torque|current"
    r"|load|force|pressure|humidity|battery|status|flag|label|quality|phase|gyro\w*"
    r"|mic(rophone)?|comment)\d*($|_)"
)
# These are the vibration only if no other channel is.
_SPARE = re.compile(r"(^|_)(absolute|magnitude|resultant|total|norm|vector|voltage)($|_)")
_VIBRATION = re.compile(r"(^|_)(acc|vib|vel)")


@lru_cache(1024)
def measure_of(unit: str) -> Measure | None:
    """None if the text is no unit that is known. A power or a level in dB has the base `power`."""
    text = plain_unit(unit)
    if _NO_AMPLITUDE.search(text):
        return Measure("power")
    found = _MEASURES.get(text) or _MEASURES.get(_AMPLITUDE.sub("", text))
    return found or (Measure("other") if is_unit(unit.strip("[]() ")) else None)


def detection_of(words: str, unit: str = "") -> str | None:
    """The key of `TO_PEAK` that a spectrum's unit names, or else the words about it."""
    found = _AMPLITUDE.search(plain_unit(unit)) or _WORDED.search(words.lower().replace("_", " "))
    return found and ("RMS" if found["rms"] else "peak-to-peak" if found["both"] else "peak")


def names_envelope(words: str) -> bool:
    return bool(_ENVELOPE.search(words))


def names_power(words: str) -> bool:
    return bool(_POWER.search(words.lower().replace("_", " ")))


@lru_cache(1024)
def _parted(name: str) -> tuple[str, str]:
    name = name[:200]
    for within in reversed(list(_BRACKETED.finditer(name))):
        if measure_of(unit := within[1] or within[2]) or _LIKE_A_UNIT.fullmatch(unit):
            return name[: within.start()] + name[within.end() :], unit
    for start in (found.start() for found in re.finditer(r"[\s_,]", name)):
        if not (found := _TRAILING.match(name, start)) or not (measure := measure_of(found[1])):
            continue
        # A bare last word may be a position, as in `bearing_a` or `motor V`, so few are units.
        is_pace = measure.base in ("s", "Hz") and _BESIDE.search(roles.words(name[:start]))
        is_level = measure.base in (*ACCELERATIONS, "mm/s") and found[1].lower() not in ("gs", "gn")
        if is_pace or is_level or found[1].lower() in ("mv", "counts", "lsb", "db"):
            return name[:start], found[1]
    return name, ""


def unit_of(name: str) -> str:
    """The unit in a name, as in `x (m/s^2)`, `x [mg]` or `time_ms`; empty if there is none."""
    return _parted(name)[1]


def bare(name: str) -> str:
    """A name without its unit, to be compared with another."""
    return (_parted(name)[0].strip() or name).casefold()


@lru_cache(1024)
def role_of(name: str, unit: str) -> str:
    """`time`, `frequency`, `counter`, `speed`, `other`, `spare`, or '' for vibration."""
    words = roles.words(_parted(name)[0] or name)
    joined, measure = words.replace("_", ""), measure_of(unit)
    base = measure.base if measure else None
    if base == "rpm" or (_SPEED.search(words) and base != "mm/s" and not _VIBRATION.search(words)):
        return "speed"
    if base == "Hz" or (base is None and _FREQUENCY.fullmatch(joined)):
        return "frequency"
    if base == "s" or (base is None and _TIME.fullmatch(joined)):
        return "time"
    if base in (*ACCELERATIONS, "mm/s"):  # A logger may give every channel the first one's unit.
        return "other" if "tach" in words else "spare" if _SPARE.search(words) else ""
    if _COUNTER.fullmatch(joined or name):
        return "counter"
    if base == "other" or (_NO_AXIS.search(words) and not _VIBRATION.search(words)):
        return "other"
    return "spare" if _SPARE.search(words) else ""


_REMARK = re.compile(
    r"(?P<key>[^\W\d][\w ./-]{0,40}?) *(?:[(\[](?P<unit>[^()\[\]]{1,12})[)\]])?[\s\"]*[:=,;\t ][\s\":=,;]*"
    r"(?P<number>\d+(?:[.,' ]\d{3})*(?:[.,]\d+)?(?:[eE][-+]?\d+)?)(?![\d:/-])[ \t,;\"]*(?P<after>[\w/]*)"
)
_UNIT_REMARK = re.compile(
    r"\W*(?:(?:y|vertical)[ _-]?(?:axis)?\W?|eng\w*\W*)?(?:units?|einheit)\W*?[:=,;\t](.*)", re.I
)
_UNKNOWN_UNIT = re.compile(
    r"(?!(?i:none|nan|n/a|null)$)[^\W\d](?:[^\d\t,;]{0,23}|\S{0,12}/\S{1,8})"
)
_SETTING = re.compile(
    r"(?P<key>[^\W\d][\w -]{0,30})[\s\"]*[:=\t][\s\":=]*(?=(?P<value>[^\t,;:=\"]+))"
)
_WINDOW = re.compile(r"(fft|time)?(window(ing)?|fenster)(type|function|funktion)?")
_SCALING = re.compile(
    r"(y|yaxis|vertical|spectrum|spectral|fft|amplitude|magnitude)?"
    r"(detect(ion|or)|amplitude|magnitude|scal(e|ing)|spectrum|function|format|units?|yaxis|type)"
    r"(type|mode)?|amplitudemode"
)
_RATE = re.compile(
    r".*(sampl(e|ing)(rate|freq(uency)?)|abtast(rate|frequenz)|datarate|samplespersec(ond)?)(k?hz)?"
    r"|(fs|sr|odr|srate|rate)(k?hz)?"
)
_INTERVAL = re.compile(r".*sampl(e|ing)(interval|period)|dt|deltat|timestep")
_SENSITIVITY = re.compile(r"\bm?V ?/ ?\(?(g\b|mm?/s|ms|in/s|ips|EU)", re.I)
_PER_COUNT = r"(.+/(lsb|counts?|bit|digit))?"
_LEAST_RATE = 200.0  # Hz. A bare `rate` below this is the shaft's, as in the MFPT data set.


@dataclass
class Stated:
    """What a file says of all its channels."""

    rate: float | None = None  # Hz
    step: float | None = None  # seconds
    rpm: float | None = None
    unit: str = ""
    scale: float | None = None  # turns a sample into the unit
    is_envelope: bool = False
    has_sensitivity: bool = False  # as in `100 mV/g`, so samples with no unit may be volts
    window: str = ""  # of a spectrum, as the file spells it
    scalings: list[str] = field(default_factory=list)  # of a spectrum, such as `RMS` or `dB`

    def hear(self, key: str, value: str) -> None:
        self.read(f"{key[:40]}={value[:40]}")

    def read(self, line: str) -> None:
        """Heed a line such as `# Sample rate: 25.6 kHz`, `fs,6400` or `Unit = m/s^2`."""
        line = line[:300]
        self.has_sensitivity |= bool(_SENSITIVITY.search(line))
        if (found := _UNIT_REMARK.match(line)) and (unit := found[1].strip(' \t,;"')):
            if one := measure_of(unit):
                is_level = one.base not in ("s", "Hz", "rpm")
            else:  # A `Unit` may also be a machine or a plant's section, as in `Unit: Pump 3`.
                is_level = bool(_UNKNOWN_UNIT.fullmatch(unit))
            self.unit = self.unit or (unit if is_level else "")
        for found in _SETTING.finditer(line):
            key, value = roles.words(found["key"]).replace("_", ""), found["value"].strip()
            if re.match(r"[-+\d.]+(?![-\d.]| ?(to|p))|$", value):  # a length or a level
                continue
            self.is_envelope |= bool(_MEASUREMENT.fullmatch(key)) and names_envelope(value)
            if _WINDOW.fullmatch(key):
                self.window = self.window or value
            elif _SCALING.fullmatch(key):
                self.scalings.append(value)
        for found in _REMARK.finditer(line):
            key = roles.words(found["key"]).replace("_", "")
            unit = found["unit"] or found["after"] or ("khz" if key.endswith("khz") else "")
            if re.fullmatch(SCALE_NAMES, key):
                # With a plain unit, as in `Scale: 16 g`, it is the sensor's range.
                scale = _number(found["number"], False)
                if 0 < scale < math.inf and scale != 1 and re.fullmatch(_PER_COUNT, unit.lower()):
                    self.scale = self.scale or scale
                    self.unit = self.unit or unit.rpartition("/")[0]
                continue
            base, size = measure_of(unit) or Measure("")
            number = _number(found["number"], size == 1 and not _INTERVAL.fullmatch(key)) * size
            if not 0 < number < math.inf:
                continue
            if _RATE.fullmatch(key) and base in ("", "Hz"):
                # A number with no unit may as well be in kHz, or be a setting's code.
                if number >= _LEAST_RATE or (base and key != "rate"):
                    self.rate = self.rate or number
            elif _INTERVAL.fullmatch(key) and base in ("", "s") and number < 1 / _LEAST_RATE:
                self.step = self.step or number
            elif key.endswith("rpm") or (base == "rpm" and "speed" in key):
                is_rating = re.search("max|min|rated|nominal", key)
                self.rpm = self.rpm or (None if is_rating else number)


def _number(text: str, is_large: bool) -> float:
    """No rate in Hz or speed has three decimals, so there `25,600` and `25.600` are thousands."""
    if is_large and (
        found := re.fullmatch(r"([1-9]\d{0,2}(?:[.,' ]\d{3})+)(?:[.,](\d\d?))?", text)
    ):
        text = re.sub(r"\D", "", found[1]) + f".{found[2] or 0}"
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan
