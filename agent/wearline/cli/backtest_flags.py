"""The flags of `backtest`."""

import argparse
from pathlib import Path

from wearline.cli.flags import adder
from wearline.cli.history_flags import add_file_flags


def add_warning_window(parser: argparse.ArgumentParser) -> None:
    about = "an alert warns of a fault if it begins this long before it, or less (default: 60d)"
    adder(parser)("--warning-window", "TIME", about)


def add_backtest_flags(parser: argparse.ArgumentParser) -> None:
    add = adder(parser)
    add("readings", "FILE", "the history: files or folders", nargs="+", type=Path)
    add("-c --config", "FILE", "the agent's config", required=True, type=Path)
    add("--fleet", "NAME", "only this fleet (default: each that can read the files)")
    add_warning_window(parser)
    add("--json", help="print the figures as JSON", action="store_true")
    add("--report", "FILE.html", "draw each asset's years, with its alerts and faults", type=Path)
    add_file_flags(parser)
