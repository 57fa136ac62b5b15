"""What the words in a name say about a column, or about a level of a topic."""

import re
from enum import Enum
from functools import lru_cache


class Quantity(Enum):
    """Each value says it in words."""

    AMBIENT = "the surroundings"
    SETTING = "a setting"
    POWER = "power"
    SPEED = "speed"
    LOAD = "load"
    TEMPERATURE = "temperature"
    VIBRATION = "vibration"
    WEAR = "wear or a leak"
    PRESSURE = "pressure"
    OTHER = "another measurement"
    COUNT = "a count"
    RUNNING = "whether it runs"
    DIRECTION = "a direction"
    HOUSEKEEPING = "the message or the device"


DUTIES = (Quantity.POWER, Quantity.SPEED, Quantity.LOAD)
CONDITIONS = (*DUTIES, Quantity.AMBIENT, Quantity.SETTING)
HARMFUL_WHEN_HIGH = (Quantity.TEMPERATURE, Quantity.VIBRATION, Quantity.WEAR)
MEASURED = (*HARMFUL_WHEN_HIGH, Quantity.PRESSURE, Quantity.OTHER)

_TEMPERATURE = r"\w*temperatur\w*|temps?|tmp|thermocouple|celsius|deg ?[cf]|° ?[cf]"
_OUTSIDE = r"amb|ambient|outdoors?|outside|room|weather|env|environment|umgebung\w*|aussen\w*"
# The first rule that fits whole words of a name wins. So a `high_speed_shaft_temp` is a
# temperature, and `current_rms` is no vibration.
_RULES = tuple(
    (quantity, re.compile(rf"(?<!\S)(?:{rule})(?!\S)"))
    for quantity, rule in (
        (
            Quantity.HOUSEKEEPING,
            r"rssi|snr|lqi|linkquality|wifi|uptime|heap|firmware|version|seq|sequence|f cnt|f port"
            r"|lat|latitude|lon|lng|longitude|sample rate|sampling rate|^fs|^load avg$|^sleep$"
            r"|^(battery|batt?)( level| pct| percent)?$"
            r"|(id|cid|status|quality|qc|code|success|valid|timestamp|timestamp ms|ts)$",
        ),
        (Quantity.SETTING, r"set|setpoint|sp|setting|condition|soll\w*"),
        (Quantity.DIRECTION, r"dir|direction|heading|azimuth|nacelle position"),
        (Quantity.AMBIENT, rf"{_OUTSIDE}|wind ?speed|^wind( m s| ms)?$|irradiance|^air temp\w*"),
        (Quantity.TEMPERATURE, _TEMPERATURE),
        (Quantity.VIBRATION, r"vib|vibr\w*|schwing\w*|acc|accel\w*"),
        (Quantity.COUNT, r"counts?|counter|cnt|total|[kmg]?wh|kvarh|odometer|starts|cycles?"),
        (Quantity.COUNT, r"hours|hrs|runtime|(energy|today|yesterday|sum)$"),
        (Quantity.WEAR, r"wear|crack|leak\w*"),
        (Quantity.PRESSURE, r"\w*pressure|press?|\w*druck|dp|m?bar|psi|[hkm]?pa"),
        (Quantity.OTHER, r"factor|reactive|react|apparent|current|amps?|volt\w*|flow\w*|level"),
        (Quantity.POWER, r"power|pwr|[km]w|watts?|\w*leistung"),
        (Quantity.SPEED, r"speed|spd|rpm|rotat\w*|drehzahl"),
        (Quantity.LOAD, r"load|torque|duty|throughput|feed"),
        (Quantity.AMBIENT, r"^humidity$"),
        (Quantity.VIBRATION, r"rms|kurt|kurtosis|crest|mm s"),
        (Quantity.OTHER, r"(phase|ph|charge|discharge|line|[iuvl]) c$"),
        (Quantity.TEMPERATURE, r"(?<=\S )c$"),
        (Quantity.RUNNING, r"(running|run|on|active|operating|in operation)$|run(ning)? state$"),
    )
)
_GENERIC_LEVELS = re.compile(
    r"telemetry|tele|data|sensors?|state|status|up|uplink|events?|evt|default|json|msgpack|values?"
    r"|readings?|measurements?|metrics|messages?|out|pub|scada|raw|live|devices?|me|v\d+|"
)


@lru_cache(4096)
def words(name: str) -> str:
    """The name's words in lower case, with a space between them.

    >>> words("HVTrafo_Phase1_Temp (°C)")
    'hv trafo phase 1 temp ° c'
    """
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", name)
    return " ".join(re.findall(r"[^\W\d_]+|\d+|°", spaced)).lower()


@lru_cache(4096)
def quantity_of(name: str) -> Quantity | None:
    own = words(name)
    return next((quantity for quantity, rule in _RULES if rule.search(own)), None)


def has_word(name: str, rule: str) -> bool:
    return bool(re.search(rf"(?<!\S)(?:{rule})(?!\S)", words(name)))


def is_harmful_when_high(name: str) -> bool:
    """A difference, a margin or a reserve may be harmful either way."""
    is_relative = has_word(name, "delta|diff|difference|margin|remaining|left|reserve")
    is_cold = has_word(name, r"evap\w*|suction|superheat|subcool\w*")
    return quantity_of(name) in HARMFUL_WHEN_HIGH and not (is_relative or is_cold)


def is_air_temperature(name: str) -> bool:
    """The surroundings are also wind, sun and damp, which do not stand for the temperature."""
    other = r"wind\w*|speed|irradiance|humidity|rh|pressure|rain\w*"
    is_heat = has_word(name, _TEMPERATURE) or not has_word(name, other)
    return quantity_of(name) is Quantity.AMBIENT and is_heat


def is_spread(name: str) -> bool:
    """Whether it is a logger's extra figure beside a mean."""
    return has_word(name, "std|stdev|stddev|sd|deviation|min|minimum|max|maximum")


def is_auxiliary(name: str) -> bool:
    """Whether it may be of a helper that rests while the machine runs."""
    return has_word(name, r"fan|pump|cool\w*|heat\w*|aux\w*|yaw|pitch|blower")


def is_generic(level: str) -> bool:
    """Whether a level of a topic says only what kind of message it is."""
    return bool(_GENERIC_LEVELS.fullmatch(level.lower().strip("_")))


def looks_like_id(level: str) -> bool:
    return any(map(str.isdigit, level)) and not is_generic(level)
