"""The flags that say how to read raw vibration. The trainer's `ReadOptions` has the same names."""

import argparse
from pathlib import Path
from typing import Any


def _add_settings(add: Any, rpm: str, about_rpm: str) -> None:
    add("--sample-rate", metavar="HZ", help="samples a second; a WAV file has its own")
    add("--rpm", metavar=rpm, help=about_rpm)
    add("--bearing", metavar="NAME", help="from the table of bearings, such as 6205")
    add(
        "--geometry",
        metavar="N,BALL,PITCH[,ANGLE]",
        help="of another bearing: balls, their diameter, the pitch diameter, the contact angle",
    )
    add("--axes", metavar="X,Y,Z", help="their names, where a burst has several")
    add("--sample-encoding", metavar="TYPE", help="of bytes or base64, such as int16 or float32")
    add("--sample-scale", metavar="N", help="what a sample is multiplied by (default: 1)")
    add("--sample-unit", metavar="UNIT", help="after scaling: g (default), m/s2, mm/s2 or mm/s")
    add("--spectrum", metavar="HZ", help="a burst is a ready spectrum, with lines so far apart")
    add("--stopped-below", metavar="RMS", help="under this level the machine is stopped")


def add_waveform_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("raw vibration (the bundle remembers this)").add_argument
    add(
        "--waveform",
        metavar="NAME",
        action="append",
        help="a column of bursts, or a name for those in files; may be repeated",
    )
    _add_settings(add, "N|COLUMN", "the shaft's speed, or the column that holds it")


def add_diagnose_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="one burst: CSV, WAV or npy")
    _add_settings(add, "N", "the shaft's speed")
    add("--column", metavar="NAME", help="only this column or channel, by its name or from 1")
    add("--json", action="store_true")
    add("--plot", type=Path, metavar="FILE.png", help="draw the spectra, with the defect lines")
