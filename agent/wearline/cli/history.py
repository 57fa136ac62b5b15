"""`wearline history export`"""

import argparse
import contextlib
import sys
from collections.abc import Collection

from wearline.cli.state import folder_of
from wearline.errors import InputError, suggestion
from wearline.formats.history_export import BY_RUNNING_HOURS, DATED_BY
from wearline.storage import transfer
from wearline.storage.history import export_history
from wearline.text.output_files import writing


def chosen_fleet(name: str | None, fleets: Collection[str]) -> str:
    """The fleet that --fleet names, or else the only fleet."""
    name = name or (next(iter(fleets)) if len(fleets) == 1 else "")
    if name not in fleets:
        raise InputError(f"say which fleet with --fleet; {suggestion(name, fleets)}")
    return name


def run(args: argparse.Namespace) -> None:
    with transfer.opened(folder_of(args), read_only=True) as state:
        name = chosen_fleet(args.fleet, state.fleets)
        with (
            writing(args.output, binary=False)
            if args.output
            else contextlib.nullcontext(sys.stdout) as file
        ):
            count, undated = export_history(state.fleets[name], state.store, file)
    print(f"Exported {count} lives of fleet {name}.", file=sys.stderr)
    if undated:
        print(
            f"An earlier release did not keep the true times of {len(undated)} of them, such as "
            f"{undated[0]!r}. Rows with {BY_RUNNING_HOURS!r} in {DATED_BY} are early by the time "
            "that the machine had stood still: train on them, but do not join them to work orders.",
            file=sys.stderr,
        )
    if damaged := state.store.damaged.total():
        print(f"Left out {damaged} damaged pieces of the store.", file=sys.stderr)
