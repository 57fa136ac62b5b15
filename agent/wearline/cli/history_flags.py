"""The flags that say how to read a history file. The trainer's `ReadOptions` has the same names."""

import argparse
from pathlib import Path

from wearline.cli.waveform_flags import add_waveform_flags
from wearline.text.typed import DATE_ORDERS, DECIMAL_MARKS, column_names


def add_role_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flags for what only training decides. They go together with `add_file_flags`."""
    add = parser.add_argument_group(
        "what the columns mean (the bundle remembers this)"
    ).add_argument
    add("--time-unit", metavar="NAME", help="the unit of a usage column (default: from its name)")
    add(
        "--sensors",
        metavar="A,B,C",
        type=column_names,
        help="the sensors (default: the numeric columns that vary)",
    )
    add(
        "--conditions",
        metavar="A,B",
        type=column_names,
        help="load, speed, ambient: columns that shift the sensors without being wear; '' for none",
    )
    add(
        "--until",
        metavar="DATE",
        help="for work orders alone: the day up to which the log is whole",
    )
    add("--running", metavar="TEST", help="outside this the machine is idle, such as 'speed>0'")
    add(
        "--costs",
        metavar="PLANNED:FAILURE",
        help="of a replacement, for the age model's best fixed interval (default: 1:10)",
    )


def add_replay_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("where events go").add_argument
    add("--fleet", metavar="NAME", help="the agent's fleet that gets the events of --events")
    add(
        "--event-prefix",
        default="wearline/event",
        metavar="TOPIC",
        help="as in the agent's config (default: wearline/event)",
    )


def add_file_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flags of every command that reads a history file."""
    add = parser.add_argument_group("assets, time and failures").add_argument
    add("--asset-column", metavar="NAME", help="the column of asset ids; '' for one asset a file")
    add("--time-column", metavar="NAME", help="the column of usage (cycles, hours) or timestamps")
    add("--failed-column", metavar="NAME", help="true where a life ends in a failure")
    add("--censored-column", metavar="NAME", help="true for assets that were still working")
    add(
        "--threshold",
        metavar="TEST",
        help="failure is the first crossing, such as 'dp_pa>=600'; join several with `or`",
    )
    add("--assets", metavar="FILE", type=Path, help="facts about each asset, for --conditions")

    add = parser.add_argument_group(
        "work orders (the bundle remembers how to read them)"
    ).add_argument
    add(
        "--events",
        metavar="LOG",
        type=Path,
        action="append",
        help="a maintenance log; may be repeated",
    )
    add(
        "--event-columns",
        metavar="ROLE=NAME,…",
        action="append",
        help="the log's columns: asset, time, event, part, breakdown, status, id, of, age",
    )
    add(
        "--event-words",
        metavar="WORD=EVENT,…",
        action="append",
        help="what its words mean: failed, replaced, installed, retired, serviced, withdrawn, ignore",
    )
    add("--part", metavar="NAME", help="the one part to follow, in a log of several")

    add_waveform_flags(parser)

    add = parser.add_argument_group("where a file is ambiguous").add_argument
    add(
        "--timezone",
        metavar="ZONE",
        help="of times without one, such as Europe/Oslo (default: UTC)",
    )
    add("--date-order", choices=DATE_ORDERS, help="03/04/2026 is 3 April (dmy) or March 4 (mdy)")
    add("--decimal", choices=DECIMAL_MARKS, metavar="MARK", help="the decimal mark: '.' or ','")
    add("--encoding", metavar="NAME", help="of text that is not Unicode, such as cp1251")
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    add("--tag-column", metavar="NAME", help="in a table with a value a row: the sensors' names")
    add("--value-column", metavar="NAME", help="in a table with a value a row: the values")
    add(
        "--tag-pattern",
        metavar="PATTERN",
        help="where names hold the asset too, such as '{asset}.{sensor}'; '' if they do not",
    )
    add("--quality-column", metavar="NAME", help="the values' quality; '' to use every value")
