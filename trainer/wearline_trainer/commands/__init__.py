"""The commands that need the trainer, one file each, with a `run(args)`."""

import sys
from collections.abc import Iterable

from wearline.errors import InputError
from wearline.monitor.decisions import Costs


def print_notes(notes: Iterable[str]) -> None:
    sys.stderr.writelines(f"{note}\n" for note in notes)


def parse_costs(text: str, lead_time: float = 0.0) -> Costs:
    try:
        planned, failure = map(float, text.split(":"))
    except ValueError:
        raise InputError(f"--costs {text}: expected PLANNED:FAILURE, such as 1:10") from None
    return Costs(planned, failure, lead_time)
