"""The sample rate, scale and unit that a live burst brings, held against its waveform's."""

import math
from collections.abc import Collection, Iterator
from typing import Any

from wearline.domain.waveform import Waveform
from wearline.ingest.waveforms import decoding
from wearline.ingest.waveforms.beside import (
    MAYBE_RATE,
    MAYBE_SCALE,
    MAYBE_UNIT,
    PACE,
    RATE,
    SCALE,
    UNIT,
    is_step,
    to_hertz,
)
from wearline.ingest.waveforms.decoding import SAMPLE_RATE, scale_of
from wearline.ingest.waveforms.pace import ROUNDED
from wearline.ingest.waveforms.units import MIXED, level_of, size_in

_Beside = dict[str, tuple[str, Any]]


def settle(
    waveform: Waveform, parts: dict[str, Any], beside: _Beside, together: Collection[Waveform]
) -> list[str]:
    """Put what is sure into `parts`, take the rest out of `beside`, and return remarks for the log.

    `together` are the waveforms whose bursts are in the same reading.
    """
    steps = (_rate, _scale, _unit)
    remarks = [words for step in steps for words in step(waveform, parts, beside, together)]
    learned = waveform.learned_rate
    if learned and abs(parts.get(SAMPLE_RATE, waveform.sample_rate or learned) / learned - 1) > 0.1:
        remarks.append(
            f"the bundle learned {waveform.name} at {learned:g} Hz. At another rate, `rms`, `peak` "
            "and the upper bands differ, which can raise a false alarm; train it at the live rate"
        )
    return remarks


def _not_taken(live: str, waveform: Waveform, setting: str, used: str) -> str:
    return (
        f"{live!r} may be the {setting.replace('_', ' ')} of {waveform.name}, but {used} is used. "
        f"If it is, give `rename: {{{live}: {waveform.name}.{setting}}}`"
    )


def _rate(
    waveform: Waveform, parts: dict[str, Any], beside: _Beside, together: Collection[Waveform]
) -> Iterator[str]:
    usual, doubted = waveform.sample_rate or math.nan, beside.pop(MAYBE_RATE, None)
    pace = beside.pop(PACE, None)
    if SAMPLE_RATE in parts:
        parts[SAMPLE_RATE] = to_hertz(parts[SAMPLE_RATE])
    if SAMPLE_RATE in parts or waveform.spectrum:
        beside.pop(RATE, None)
        return
    if len({one.sample_rate for one in together}) > 1:
        doubted = beside.pop(RATE, doubted)
        pace = pace if pace and pace[0].startswith(waveform.name) else None
    if pace and RATE not in beside:
        beside[PACE], parts[decoding.PACE] = pace, pace[1]
    if RATE in beside:
        live, rate = beside[RATE]
        is_rounded = is_step(live) and math.isclose(rate, usual, rel_tol=ROUNDED)
        parts[SAMPLE_RATE] = usual if is_rounded else rate
        if abs(parts[SAMPLE_RATE] / usual - 1) > 0.01:
            yield f"{live!r} overrules the config's {usual:g} Hz for {waveform.name}"
    elif doubted and not math.isclose(doubted[1], usual, rel_tol=0.01):
        live, used = doubted[0], f"the config's {usual:g} Hz"
        if is_step(live):
            yield (
                f"{live!r} may be the time between the samples of {waveform.name}, but {used} is "
                "used. If it is, send it in seconds, or name its unit, as in `dt_ms`"
            )
        else:
            yield f"{_not_taken(live, waveform, SAMPLE_RATE, used)}, and send it in Hz"


def _scale(
    waveform: Waveform, parts: dict[str, Any], beside: _Beside, together: Collection[Waveform]
) -> Iterator[str]:
    doubted, sure = beside.pop(MAYBE_SCALE, None), beside.pop(SCALE, None)
    if decoding.SCALE in parts:
        return
    # A config's scale was chosen for these messages, so only the burst's very own overrules it.
    is_open = abs(waveform.scale) == 1 and len(together) == 1 and not waveform.ignores_file_units
    if sure and (is_open or sure[0].startswith(waveform.name)):
        beside[SCALE], parts[decoding.SCALE] = sure, sure[1]
    elif (doubted := sure or doubted) and not math.isclose(doubted[1], waveform.scale):
        yield _not_taken(doubted[0], waveform, decoding.SCALE, f"the config's {waveform.scale:g}")


def _unit(
    waveform: Waveform, parts: dict[str, Any], beside: _Beside, together: Collection[Waveform]
) -> Iterator[str]:
    doubted = beside.pop(MAYBE_UNIT, None)
    if MIXED in str(beside.get(UNIT, ("", ""))[1]):
        parts[decoding.UNIT] = beside[UNIT][1]  # The burst is refused for this.
        return
    if decoding.UNIT in parts:
        beside.pop(UNIT, None)
    elif UNIT in beside:
        measure = level_of(beside[UNIT][1])
        is_alike = measure and not math.isnan(size_in(measure, waveform.unit))
        if (is_alike or not measure) and len({one.unit for one in together}) == 1:
            parts[decoding.UNIT] = beside[UNIT][1]
        else:
            doubted = beside.pop(UNIT)
    if decoding.UNIT in parts:
        parts[decoding.UNIT] = unit = str(parts[decoding.UNIT])[:64]
        if why := scale_of(parts, waveform)[1]:
            yield f"the unit {unit!r} of {waveform.name} is not used, as {why}"
    elif doubted:
        taken = scale_of(parts | {decoding.UNIT: doubted[1]}, waveform)[0]
        if taken != scale_of(parts, waveform)[0]:
            yield _not_taken(doubted[0], waveform, decoding.UNIT, f"the config's {waveform.unit}")
