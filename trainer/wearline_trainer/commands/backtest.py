"""`wearline backtest`: a config over history, with no broker and no change to the state."""

import argparse
import json
from collections.abc import Iterator

from wearline.cli.history import chosen_fleet
from wearline.config import load_fleets
from wearline.config.fleets import FleetConfig
from wearline.errors import InputError
from wearline.ingest.times import zone_named
from wearline.text.output_files import check_output
from wearline_trainer.backtesting import words
from wearline_trainer.backtesting.fleet import Backtest
from wearline_trainer.commands import print_notes
from wearline_trainer.history.pasts import Past, read_pasts
from wearline_trainer.history.read import ReadOptions
from wearline_trainer.scoring.wording import without_nan
from wearline_trainer.work import Context


def run(args: argparse.Namespace) -> None:
    options, context, done = ReadOptions.from_args(args), Context(verbose=True), []
    if args.report:
        check_output(args.report, [args.config, *args.readings, *options.side_files])

    def show(*lines: str) -> None:
        if lines and not args.json:
            print(*(line.rstrip() for line in lines), "", sep="\n", flush=True)

    for fleet, pasts in _histories(args, options):
        schema = fleet.settings.bundle.schema
        zone = zone_named(options.timezone or fleet.ingest.timezone or schema.timezone)
        found = Backtest.of(fleet, pasts, args.warning_window, zone, context)
        show(*words.verdict(found).lines)
        for title, table in words.tables(found).items():
            show(title, table.as_text())
        done.append((found, added := found.add_faults(context)))
        show(*words.missed_lines(added, schema))
        if found.figures["sensitivities"]:
            show("Other sensitivities", words.trade_table(found.figures).as_text())
    if args.json:
        print(json.dumps(without_nan({"fleets": [found.figures for found, _ in done]}), indent=2))
    if args.report:
        from wearline_trainer.report import html
        from wearline_trainer.report.backtest import backtest_page

        html.write(args.report, backtest_page(done))
        print_notes([f"Wrote {args.report}."])


def _histories(
    args: argparse.Namespace, options: ReadOptions
) -> Iterator[tuple[FleetConfig, list[Past]]]:
    """The fleet that --fleet names, or else each one that can read the files."""
    fleets = {one.name: one for one in load_fleets(args.config)}
    names = [chosen_fleet(args.fleet, fleets)] if args.fleet else list(fleets)
    errors: dict[str, InputError] = {}
    for name in names:
        try:
            pasts, notes = read_pasts(args.readings, fleets[name], options)
        except InputError as error:
            errors[name] = error
            continue
        print_notes(notes)
        yield fleets[name], pasts
    if len(errors) == len(names):
        more = " (with --fleet, each fleet gives its own cause)" * (
            len(set(map(str, errors.values()))) > 1
        )
        raise InputError(f"{errors[names[0]]}{more}")
    print_notes(f"Fleet {name} was not run: {error}" for name, error in errors.items())
