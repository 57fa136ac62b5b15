"""The flags that say how to read a history file. The trainer's `ReadOptions` has the same names."""

import argparse
import csv
from pathlib import Path

DATE_ORDERS = ("dmy", "mdy", "ymd")
DECIMAL_MARKS = (".", ",")


def column_names(text: str) -> tuple[str, ...]:
    """A list such as `a,b`. A name with a comma in it goes in double quotes."""
    names = next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True), [])
    return tuple(name.strip() for name in names if name.strip())


def add_role_flags(parser: argparse.ArgumentParser) -> None:
    """What only training can decide. Use it together with `add_file_flags`."""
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
    add("--running", metavar="TEST", help="outside this the machine is idle, such as 'speed>0'")


def add_file_flags(parser: argparse.ArgumentParser) -> None:
    """For every command that reads a history file."""
    add = parser.add_argument_group("assets, time and failures").add_argument
    add("--asset-column", metavar="NAME", help="the column of asset ids; '' for one asset a file")
    add("--time-column", metavar="NAME", help="the column of usage (cycles, hours) or timestamps")
    add("--failed-column", metavar="NAME", help="true where an asset's last row is a failure")
    add("--threshold", metavar="TEST", help="failure is the first crossing, such as 'dp_pa>=600'")
    add("--events", metavar="FILE", type=Path, help="a maintenance log: asset,time,event")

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
