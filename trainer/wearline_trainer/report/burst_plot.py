"""The picture of `wearline diagnose --plot`."""

import textwrap
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wearline.domain.waveform import Waveform
from wearline.errors import InputError
from wearline.ingest.waveforms.newest import shown_hertz
from wearline.ingest.waveforms.stage import Analysis, Curve
from wearline.ingest.waveforms.summary import summary
from wearline.text.output_files import writing

_KINDS = ("png", "svg", "pdf", "jpg", "jpeg")
_COLOURS = {"outer_race": "#b92525", "inner_race": "#c77c00", "ball": "#1b7041", "cage": "#7a4fb3"}


def write_plot(path: Path, waveform: Waveform, analysis: Analysis, title: str) -> None:
    if (kind := path.suffix.lower().lstrip(".") or "png") not in _KINDS:
        raise InputError(f"--plot {path}: its name must end in one of {', '.join(_KINDS)}")
    figure = Figure((10, 6.5), layout="constrained")
    figure.suptitle(textwrap.fill(title, 110), fontsize=11, parse_math=False)
    whole, low = figure.subplots(2)
    _draw(whole, analysis.spectrum, "Spectrum", analysis.unscaled or waveform.level_unit)
    if analysis.envelope and analysis.band:
        band = "Envelope spectrum of {:,.0f} to {:,.0f} Hz".format(*analysis.band)
        _draw(low, analysis.envelope, band, "depth")
    else:
        _draw(low, analysis.spectrum, "Spectrum, low end", analysis.unscaled or waveform.level_unit)
    defects = summary(waveform, analysis)["defect_hz"]
    for fault, hertz in defects.items():
        named = fault == analysis.fault
        low.vlines(
            hertz * np.arange(1, 4),
            *(0, 1),
            transform=low.get_xaxis_transform(),
            color=_COLOURS[fault],
            linestyle="dashed" if named else "dotted",
            linewidth=1.3 if named else 0.9,
            zorder=1,
            label=f"{fault.replace('_', ' ')}, {hertz:.1f} Hz",
        )
    low.set_xlim(0, max(shown_hertz(waveform, analysis.rpm), 1.0) if defects else 1000)
    if defects:
        figure.legend(loc="outside lower center", ncols=4, frameon=False)
    with writing(path) as file:
        figure.savefig(file, format=kind)


def _draw(axes: Axes, curve: Curve | None, title: str, unit: str) -> None:
    axes.set(title=title, xlabel="Hz", ylabel=unit)
    if curve:
        hertz = curve.resolution * np.arange(len(curve.amplitudes))
        axes.plot(hertz, curve.amplitudes, color="#1c68ab", linewidth=0.8)
        axes.set(xlim=(0, hertz[-1]), ylim=(0, None))
