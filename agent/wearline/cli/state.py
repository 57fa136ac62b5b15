"""`wearline state export` and `wearline state import`"""

import argparse
import re
from pathlib import Path

from wearline.config import state_dir_of
from wearline.errors import InputError
from wearline.mqtt.shards import shard_of
from wearline.storage import transfer
from wearline.storage.directory import STORE_FILE
from wearline.text.output_files import writing


def folder_of(args: argparse.Namespace) -> Path:
    return args.state_dir or state_dir_of(args.config)


def _choice(args: argparse.Namespace) -> transfer.Choice:
    found = re.fullmatch(r"(\d{1,6})/(\d{1,6})", args.shard or "0/1")
    if not found or int(found[1]) >= int(found[2]):
        raise InputError(f"--shard {args.shard}: expected I/N with I from 0 to N - 1, such as 0/3")
    shard, shards = int(found[1]), int(found[2])
    return lambda fleet, asset: (
        args.fleet in (None, fleet)
        and asset in (args.asset or [asset])
        and shard_of(asset, shards) == shard
    )


def run(args: argparse.Namespace) -> None:
    chosen, folder = _choice(args), folder_of(args)
    if args.action == "import":
        with transfer.opened(folder) as state:
            for path in args.files:
                taken, behind = transfer.import_state(state.store, chosen, path)
                print(
                    f"{path}: imported {taken} assets"
                    + f"; this agent is further on with {behind}" * bool(behind)
                )
        return
    if not (folder / STORE_FILE).exists():
        raise InputError(f"{folder}: no agent has kept its state here")
    if args.remove:
        with transfer.opened(folder) as state:
            with writing(args.output) as file:
                keys = transfer.export_state(state.store, chosen, file)
            for key in keys:
                state.store.remove_asset(*key)
            state.store.commit()
    else:
        # The copy is as large as the store, and a gateway's /tmp is often in memory.
        room = args.output.parent if args.output.is_file() or not args.output.exists() else folder
        with writing(args.output) as file, transfer.copied(folder, room) as state:
            keys = transfer.export_state(state.store, chosen, file)
    print(f"{'Moved' if args.remove else 'Copied'} {len(keys)} assets to {args.output}")
