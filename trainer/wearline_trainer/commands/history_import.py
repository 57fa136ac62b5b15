"""`wearline history import`"""

import argparse
import time
from collections import defaultdict
from dataclasses import replace

import numpy as np

from wearline.cli.history import chosen_fleet
from wearline.config import load_config
from wearline.domain.readings import Event, Readings, Result
from wearline.domain.schema import Schema
from wearline.errors import InputError
from wearline.formats.bundle import Bundle
from wearline.ingest.documents import Refusal
from wearline.ingest.intake import check_asset
from wearline.runtime.importing import importing
from wearline_trainer.commands import print_notes
from wearline_trainer.history.read import ReadOptions, read_uncut
from wearline_trainer.work import Context


def run(args: argparse.Namespace) -> None:
    config = load_config(args.config)
    fleets = {one.name: one for one in config.fleets}
    fleet = fleets[chosen_fleet(args.fleet, fleets)]
    schema = _for_files(fleet.settings.bundle)
    history, logged = read_uncut(args.readings, schema, ReadOptions.from_args(args))
    runs: dict[str, list[tuple[np.ndarray, np.ndarray]]] = defaultdict(list)
    for record in history.records:
        rows = fleet.assets.completed(
            Readings([record.asset] * len(record.times), record.times, record.values)
        )
        runs[_checked(record.asset)].append((rows.times, rows.values))
    events: dict[str, list[Event]] = defaultdict(list)
    for event in logged:
        events[event.asset].append(event)
    print_notes(history.notes)

    results, applied, refusals = np.zeros(len(Result), int), 0, []
    with (
        importing(config, fleet.name, runs) as add,
        Context(verbose=True).progress("Importing", len(runs)) as advance,
    ):
        for asset, own in runs.items():
            report, found = add(asset, own, events[asset], time.time())
            results += np.bincount(found, minlength=len(Result))
            applied += report.applied
            refusals += [f"An event of {asset!r} was refused: {why}." for why in report.refusals]
            advance()
    print(
        f"Fleet {fleet.name}, {len(runs):,} assets: imported {results[Result.ACCEPTED]:,} readings "
        f"and {applied:,} events. It already had {results[Result.DUPLICATE]:,} readings."
    )
    if results[Result.LATE]:
        print(
            f"Left out {results[Result.LATE]:,} readings from lives older than the agent's records."
        )
    print(*refusals, sep="\n", end="\n" * bool(refusals))


def _for_files(bundle: Bundle) -> Schema:
    """The config says how devices send their bursts. Files hold them as they did in training."""
    trained = {one.name: one for one in Bundle.from_bytes(bundle.to_bytes()).schema.waveforms}
    waveforms = tuple(
        replace(trained[one.name], rpm=one.rpm, geometry=one.geometry)
        if one.name in trained
        else one
        for one in bundle.schema.waveforms
    )
    return replace(bundle.schema, waveforms=waveforms)


def _checked(asset: str) -> str:
    try:
        return check_asset(asset)
    except Refusal as refusal:
        raise InputError(f"asset {asset[:80]!r} cannot be imported: {refusal}") from None
