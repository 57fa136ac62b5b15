"""`wearline history import`"""

import argparse
import time

import numpy as np

from wearline.cli.history import chosen_fleet
from wearline.config import load_without_secrets
from wearline.domain.readings import Result
from wearline.runtime.importing import importing
from wearline_trainer.commands import print_notes
from wearline_trainer.history.pasts import read_pasts
from wearline_trainer.history.read import ReadOptions
from wearline_trainer.work import Context


def run(args: argparse.Namespace) -> None:
    config = load_without_secrets(args.config)
    fleets = {one.name: one for one in config.fleets}
    fleet = fleets[chosen_fleet(args.fleet, fleets)]
    pasts, notes = read_pasts(args.readings, fleet, ReadOptions.from_args(args))
    print_notes(notes)

    results, applied, refusals = np.zeros(len(Result), int), 0, []
    with (
        importing(config, fleet.name, [past.asset for past in pasts]) as add,
        Context(verbose=True).progress("Importing", len(pasts)) as advance,
    ):
        for asset, runs, events, _ in pasts:
            rows = [(run.times, run.values) for run in runs]
            report, found = add(asset, rows, events, time.time())
            results += np.bincount(found, minlength=len(Result))
            applied += report.applied
            refusals += [f"An event of {asset!r} was refused: {why}." for why in report.refusals]
            advance()
    print(
        f"Fleet {fleet.name}, {len(pasts):,} assets: imported {results[Result.ACCEPTED]:,} readings "
        f"and {applied:,} events. It already had {results[Result.DUPLICATE]:,} readings."
    )
    if results[Result.LATE]:
        print(
            f"Left out {results[Result.LATE]:,} readings from lives older than the agent's records."
        )
    print(*refusals, sep="\n", end="\n" * bool(refusals))
