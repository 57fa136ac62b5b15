"""`wearline simulate`"""

import argparse
import gzip

from wearline.errors import InputError
from wearline.text.output_files import check_output, writing
from wearline_trainer.simulate.fleet import simulate_fleet
from wearline_trainer.simulate.plant import simulate_plant


def run(args: argparse.Namespace) -> None:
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
    if taken := [name for name in files if (args.output / name).exists()]:
        raise InputError(f"{args.output / taken[0]} exists; give an empty folder")
    for name, frame in files.items():
        with writing(args.output / name) as file:
            file.write(frame.to_csv(index=False).encode())
    print(f"Wrote a simulated plant of {args.assets} pumps: {', '.join(files)}.")
