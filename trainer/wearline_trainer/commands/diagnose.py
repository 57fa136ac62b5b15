"""`wearline diagnose`"""

import argparse
import json
from dataclasses import replace
from typing import Any

from wearline.domain.waveform import Waveform
from wearline.errors import InputError
from wearline.ingest.waveforms.decoding import SAMPLE_RATE, SETTINGS
from wearline.ingest.waveforms.stage import analyse
from wearline.ingest.waveforms.summary import summary
from wearline.text.output_files import check_output
from wearline_trainer.history.burst_files import read_burst
from wearline_trainer.history.options import with_flags

PARTS = {"outer_race": "outer race", "inner_race": "inner race", "ball": "ball", "cage": "cage"}


def run(args: argparse.Namespace) -> None:
    waveform = with_flags(Waveform("burst"), args)
    if waveform.speed_column:
        raise InputError(f"--rpm {args.rpm}: give the speed as a number")
    if args.plot:
        check_output(args.plot, [args.file])
    parts = read_burst(
        args.file, (args.column,) if args.column else waveform.axes, bool(args.column)
    )
    rate = parts.get(SAMPLE_RATE, waveform.sample_rate)
    if not (rate or waveform.spectrum):
        raise InputError(f"{args.file} does not say how fast it was sampled; give --sample-rate")
    if waveform.sample_rate and rate != waveform.sample_rate:
        raise InputError(
            f"{args.file} says that it was sampled at {rate:g} Hz; leave --sample-rate out"
        )
    if args.column or len(parts.keys() - SETTINGS) > 1:
        waveform = replace(waveform, axes=())
    analysis = analyse(waveform, parts)
    if analysis.problem in ("unreadable", "too_large"):
        raise InputError(f"{args.file}: {analysis.cause}")
    found = summary(waveform, analysis)
    if args.plot:
        from wearline_trainer.report.burst_plot import write_plot

        write_plot(args.plot, waveform, analysis, f"{args.file.name}. {_verdict(found, waveform)}")
    print(json.dumps(found, indent=2) if args.json else "\n".join(_lines(found, waveform)))


def _verdict(found: dict[str, Any], waveform: Waveform) -> str:
    if (fault := found["fault"]) != "none":
        axis = f", on axis {found['axis']}" if found["axis"] else ""
        return (
            f"Fault: {PARTS[fault]}. Its impacts come at {found['defect_hz'][fault]:.1f} Hz, "
            f"{found['strength']:.0f} times the noise{axis}."
        )
    if found["judged"]:
        return "Fault: none. No part of the bearing stands out."
    if found["problem"]:
        return f"Not judged: {found['cause']}."
    if waveform.geometry:
        return "Not judged: its axes name different parts. Pick one with --column."
    return "Not judged: give --rpm, and --bearing or --geometry."


def _lines(found: dict[str, Any], waveform: Waveform) -> list[str]:
    lines = [_verdict(found, waveform)]
    if found["problem"] and found["judged"]:
        lines.append(f"Mind that {found['cause']}.")
    if found["judged"]:
        defects = ", ".join(
            f"{PARTS[one]} {hertz:.1f}" for one, hertz in found["defect_hz"].items()
        )
        lines.append(f"At {found['rpm']:.0f} rpm, the defect frequencies in Hz are: {defects}.")
    figures = {name: value for name, value in found["indicators"].items() if "." not in name}
    for name, value in figures.items():
        has_unit = name.startswith(("rms", "peak", "band", "order"))
        unit = "mm/s" if name == "velocity" else waveform.unit * has_unit
        lines.append(f"  {name:<18}{value:>10.4g} {unit}".rstrip())
    return lines
