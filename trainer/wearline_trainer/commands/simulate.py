"""`wearline simulate`"""

import argparse
import gzip
from pathlib import Path

import pandas as pd

from wearline.cli.flags import Default
from wearline.errors import InputError
from wearline.text.output_files import check_output, writing
from wearline_trainer.simulate.fleet import simulate_fleet
from wearline_trainer.simulate.healthy import MACHINES, simulate_healthy
from wearline_trainer.simulate.plant import simulate_plant


def run(args: argparse.Namespace) -> None:
    if args.healthy:
        _write_healthy(args)
        return
    if args.output.is_dir():
        _write_plant(args)
        return
    check_output(args.output)
    frame, name = simulate_fleet(args.assets, args.seed, args.clock), args.output.name.lower()
    with writing(args.output) as file:
        if name.endswith(".parquet"):
            frame.to_parquet(file, index=False)
        elif name.endswith(".xlsx"):
            frame.to_excel(file, index=False, engine="openpyxl")
        else:
            if ".jsonl" in name:
                text = frame.to_json(orient="records", lines=True)
            else:
                text = frame.to_csv(index=False, sep="\t" if ".tsv" in name else ",")
            data = text.encode()
            file.write(gzip.compress(data, mtime=0) if name.endswith(".gz") else data)
    print(
        f"Wrote {args.output}: {args.assets} simulated pumps run to failure, {len(frame)} readings."
    )


def _write_plant(args: argparse.Namespace) -> None:
    files = simulate_plant(args.assets, args.seed)
    _write_folder(args.output, files)
    print(f"Wrote a simulated plant of {args.assets} pumps: {', '.join(files)}.")


def _write_healthy(args: argparse.Namespace) -> None:
    folder = args.output
    if not folder.is_dir():
        if folder.exists() or folder.suffix:
            raise InputError(f"{folder}: --healthy writes three files, so give a folder")
        check_output(folder)
        folder.mkdir()
    assets = MACHINES if isinstance(args.assets, Default) else args.assets
    history, faults, later = simulate_healthy(assets, args.seed)
    _write_folder(folder, {"history.csv": history, "faults.csv": faults, "later.csv": later})
    print(
        f"Wrote {folder / 'history.csv'}: two years of {assets} simulated "
        f"compressor{'s' * (assets > 1)}, {len(history)} readings.\n"
        f"Wrote {folder / 'faults.csv'}: the {len(faults)} faults of those years.\n"
        f"Wrote {folder / 'later.csv'}: the next eight weeks, {len(later)} readings."
    )


def _write_folder(folder: Path, files: dict[str, pd.DataFrame]) -> None:
    if taken := [name for name in files if (folder / name).exists()]:
        raise InputError(f"{folder / taken[0]} exists; give an empty folder")
    for name, frame in files.items():
        with writing(folder / name) as file:
            file.write(frame.to_csv(index=False).encode())
