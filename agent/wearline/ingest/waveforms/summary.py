"""What a burst showed, as `diagnose --json` and the page give it."""

import math
from dataclasses import replace
from typing import Any

from wearline.domain.waveform import Waveform
from wearline.ingest.waveforms.stage import Analysis
from wearline.ingest.waveforms.velocity import Velocity

_FIXED_BAND = (
    "its bundle learned a velocity that starts at 10 Hz at any speed, so `velocity` stays that, "
    "and `severity` has the standard's; train it again to have only the standard's"
)


def _rounded(value: float) -> float | None:
    return float(f"{value:.6g}") if math.isfinite(value) else None


def summary(waveform: Waveform, analysis: Analysis) -> dict[str, Any]:
    if analysis.unscaled:  # Counts cannot be turned into mm/s.
        kept = [name for name in analysis.values if not name.endswith(("velocity", "severity"))]
        values = {name: analysis.values[name] for name in kept}
        analysis = replace(analysis, values=values, velocity=Velocity(), zone=None)
    orders = waveform.geometry.orders if waveform.geometry and math.isfinite(analysis.rpm) else {}
    lines = {fault: order * analysis.rpm / 60 for fault, order in orders.items()}
    if analysis.fault:
        lines[analysis.fault] = analysis.defect_hertz
    velocity = analysis.velocity
    is_outdated = analysis.values.get("velocity") != analysis.values.get(waveform.severity)
    return {
        "fault": analysis.fault or "none",
        "strength": _rounded(analysis.strength) if analysis.fault else None,
        "certainty": analysis.fault and ("possible" if analysis.doubt else "likely"),
        "doubt": analysis.doubt,
        "judged": analysis.is_judged,
        "problem": analysis.problem,
        "cause": analysis.cause,
        "rpm": _rounded(analysis.rpm),
        "speed_change": _rounded(analysis.speed_change),
        "zone": analysis.zone,
        "velocity_hz": velocity.band and [_rounded(edge) for edge in velocity.band],
        "velocity_note": velocity.note or (_FIXED_BAND if is_outdated else None),
        "window": waveform.window if waveform.spectrum else None,
        "axis": analysis.axis or None,
        "unit": analysis.unscaled or waveform.level_unit,
        "defect_hz": {fault: _rounded(hertz) for fault, hertz in lines.items()},
        "band_hz": analysis.band and [_rounded(edge) for edge in analysis.band],
        "indicators": {name: _rounded(value) for name, value in analysis.values.items()},
    }
