"""`wearline init FILE...`. The agent has the command for listening."""

import argparse
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from wearline.cli.init_flags import file_flags
from wearline.config.learning import TUNING_KEYS
from wearline.drafting import writing
from wearline.drafting.access import access_to
from wearline.drafting.draft import Draft
from wearline.errors import InputError
from wearline_trainer.commands import print_notes
from wearline_trainer.drafting.export import draft_fleet
from wearline_trainer.drafting.ids import column_of_series
from wearline_trainer.drafting.sorting import sort_files
from wearline_trainer.drafting.training import Training, advise_training
from wearline_trainer.history.options import pairs
from wearline_trainer.history.read import ReadOptions, read_sheets

# A bundle settles these itself, and the config refuses them beside it.
_SETTLED = (
    *("time_column", "time_unit", "rename", "threshold", "sensors", "conditions", "running"),
    *("learn", "step"),
)


def run(args: argparse.Namespace) -> None:
    if args.listen:
        raise InputError(
            "give either an export or --listen; with an export, --topic sets the topic"
        )
    access, options, notes = access_to(args.broker), ReadOptions.from_args(args), list[str]()
    writing.check_new(args.output)
    readings, logs, unused, log_ids, asset_column = sort_files(args.readings, options)
    # What was found here becomes flags, so that each printed command reads the files alike.
    args = argparse.Namespace(**vars(args))
    args.asset_column = asset_column or args.asset_column
    said = dict(pairs(args.event_columns, "--event-columns", "'asset=Equipment,time=Finish'"))
    if log_ids and "asset" not in said:
        args.event_columns = [*(f"asset={name}" for name in log_ids), *(args.event_columns or ())]
    options = replace(ReadOptions.from_args(args), events=[*options.logs, *logs])
    sheet, source = read_sheets(readings, options, None, notes)
    if series := column_of_series(sheet, readings, options):
        args.asset_column, options, notes = series, replace(options, asset_column=series), []
        sheet, source = read_sheets(readings, options, None, notes)
    draft, schema = draft_fleet(sheet, source, options, args.topic)
    if series:
        draft.doubts.append(
            f"{series} is read as the assets' ids, because its series cover the same time. If they "
            "are one machine's sensors, give --tag-column and --value-column."
        )
    training = advise_training(sheet, schema, options, draft)
    writing.create(args.output, writing.config_text(access, [draft]))

    print_notes(notes)
    print(*writing.report(args.output, access, [draft]), "", sep="\n")
    for log in logs:
        print(writing.paragraph(f"{log} is read as a log of faults or work orders."))
    for file, why in unused.items():
        print(writing.paragraph(f"{file} is not used: {why}."))
    flags = _words([*(("--events", log) for log in logs), *file_flags(args)])
    print("Next, see what it would have told you, and start the agent:")
    config = "-c", args.output
    print(writing.command("backtest", *readings, *config, *flags, "--report", "backtest.html"))
    print(writing.command("run", *config))
    print("\nFor a score on the first day, give it this history before `run`:")
    print(writing.command("history", "import", *readings, *config, *flags))
    # Old readings must not reach the plant's own broker, where others take them for new ones.
    if not access.is_given:
        print("Or, on a broker for tests, send its readings to the running agent as devices would:")
        target = "--broker", str(access.broker), "--topic", draft.get("topic")
        # A list of faults has no events to send, so the trial is of the readings alone.
        own = [one for one in file_flags(args) if not one[0].startswith(("--event", "--part"))]
        print(writing.command("replay", *readings, *target, *_words(own)))
    if training:
        _print_training(training, draft, [*readings, *flags], args.output)


def _print_training(
    training: Training, draft: Draft, history: list[str | Path], config: Path
) -> None:
    bundle = config.with_name(f"{draft.name}.bundle")
    print(f"\n{writing.paragraph(f'{training.why}:')}")
    print(writing.command("train", *history, "-o", bundle, *_words(training.flags)))
    refused = _SETTLED if training.detects else (*_SETTLED, *TUNING_KEYS)
    keys = ", ".join(key for key in refused if draft.get(key) is not None)
    print(writing.paragraph(f"Then put `bundle: {bundle.name}` in the config, in place of {keys}."))


def _words(flags: Iterable[tuple[str, Any]]) -> list[str | Path]:
    """A value that starts with a dash is joined to its flag, or it would be taken for another."""
    found: list[str | Path] = []
    for flag, value in flags:
        found += [f"{flag}={value}"] if str(value).startswith("-") else [flag, value]
    return found
