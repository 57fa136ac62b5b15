"""Whether a value may be used, by the quality that came with it. The trainer asks here too."""

import re
from typing import Any

_LONGEST = 80  # characters that are looked at
_GOOD = re.compile(
    r"(ih)?(opc)? ?(quality )?good.*|ok(ay)?|true|valid|normal|gut|g|yes|success|online|no (error|fault)s?|"
)
_BAD = re.compile(
    r"((ih)?(opc)? ?(quality )?(bad|uncertain)|false|invalid|stale|error|doubt|question|suspect"
    r"|unreliable|schlecht|unsicher|ungültig).*"
    r"|.*(fail|fault|error|time ?out|timed out|not? ?(connect|comm|data|good|valid|found|result|sample)"
    r"|disconnect|out ?of ?(serv|range)|(over|under) ?range|last ?(known|usable)|waiting|uninit"
    r"|unavailable|offline|disabled|shut ?down|scan ?off|intf shut|comm\w* ?los[st]|missing).*"
    # FactoryTalk's letters: disabled, error, stale, uninitialised. Others write B or a star.
    r"|[desub*]|no|nok|not ok"
)
_PERCENT_GOOD = 100
_DA_GOOD = 0xC0  # In OPC DA these two bits mean good, and the byte above is the vendor's.


def judge(quality: Any, opc_ua: bool = False) -> bool | None:
    """Whether a word, letter, boolean, OPC DA or OPC UA code means good, or None if it is unknown."""
    if isinstance(quality, dict):
        quality = quality.get("Code", quality.get("Symbol", 0))
    if isinstance(quality, str):
        text = quality[:_LONGEST].strip().lower()
        quality = as_code(text)
        if quality is None:
            text = re.sub(r"[\s_-]+", " ", text)
            return True if _GOOD.fullmatch(text) else False if _BAD.fullmatch(text) else None
    if isinstance(quality, bool):
        return quality
    if not isinstance(quality, int | float):
        return None
    if opc_ua:
        return 0 <= quality < 2**30
    return quality in (1, _PERCENT_GOOD) or (
        0 <= quality < 2**16 and int(quality) & _DA_GOOD == _DA_GOOD
    )


def is_good(quality: Any, opc_ua: bool = False) -> bool:
    """An unknown quality counts as good, so that no value is lost to it."""
    return judge(quality, opc_ua) is not False


def as_code(text: str) -> int | None:
    if re.fullmatch(r"0[xX][0-9a-fA-F]{1,8}", text):
        return int(text, 16)
    found = re.fullmatch(r"(-?[0-9]{1,11})([.,]0)?", text)
    return int(found[1]) if found else None
