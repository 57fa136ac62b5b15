"""`wearline history export`"""

import argparse
import contextlib
import sys

from wearline.cli.output import writing
from wearline.cli.state import folder_of
from wearline.errors import InputError, suggestion
from wearline.service import transfer


def run(args: argparse.Namespace) -> None:
    with transfer.opened(folder_of(args), read_only=True) as ledger:
        name = args.fleet or (next(iter(ledger.fleets)) if len(ledger.fleets) == 1 else "")
        if name not in ledger.fleets:
            raise InputError(f"say which fleet with --fleet; {suggestion(name, ledger.fleets)}")
        with (
            writing(args.output, binary=False)
            if args.output
            else contextlib.nullcontext(sys.stdout) as file
        ):
            count = transfer.export_history(ledger.fleets[name], ledger.store, file)
    print(f"Exported {count} lives of fleet {name}.", file=sys.stderr)
