"""`wearline evaluate`: score a bundle against what really happened."""

import argparse
import json
from dataclasses import replace
from pathlib import Path

from wearline.cli.flags import DefaultText
from wearline.config import load_fleets
from wearline.config.fleets import KEYS
from wearline.config.learning import tuned
from wearline.config.reader import Section, load_yaml
from wearline.errors import InputError
from wearline.formats.bundle import Bundle
from wearline.formats.bundle_file import load_bundle
from wearline.monitor.alerts.rules import Rule
from wearline.monitor.decisions import Costs
from wearline.text.durations import parse_duration
from wearline.text.output_files import check_output
from wearline.text.typed import ABOVE_ZERO
from wearline_trainer.commands import parse_costs, print_notes
from wearline_trainer.evaluating import read_and_evaluate
from wearline_trainer.history.read import ReadOptions
from wearline_trainer.report import html, tables


def run(args: argparse.Namespace) -> None:
    bundle, options = load_bundle(args.bundle), ReadOptions.from_args(args)
    cap = parse_duration(args.cap, bundle.schema.unit, "--cap", ABOVE_ZERO)
    costs = parse_costs(
        args.costs, parse_duration(args.lead_time, bundle.schema.unit, "--lead-time")
    )
    bundle, rules, own_costs = _as_configured(bundle, args) if args.config else (bundle, None, None)
    if args.report:
        check_output(args.report, [args.bundle, *args.readings])
    policy = {"cap": cap, "rules": rules, "costs": _chosen(costs, own_costs, args)}
    policy["warning_window"] = args.warning_window
    found, history = read_and_evaluate(
        bundle, args.readings, options, args.truth, args.labels, print_notes, **policy
    )
    if args.json:
        print(json.dumps(found.scores, indent=2))
    else:
        print("\n".join(found.verdict.lines))
        for title, table in tables.all_tables(found.scores).items():
            print(f"\n{title}\n{table.as_text()}")
    if args.report:
        from wearline_trainer.report.page import render

        html.write(args.report, render(bundle, found, history))
        print_notes([f"Wrote {args.report}."])


def _chosen(flags: Costs, configured: Costs | None, args: argparse.Namespace) -> Costs:
    """The config's costs stand in for the flags that were not given."""
    if configured is None:
        return flags
    lead_time = flags.lead_time or configured.lead_time
    if not isinstance(args.costs, DefaultText):
        return replace(flags, lead_time=lead_time)
    print_notes(
        [f"The costs are {configured.planned:g}:{configured.failure:g}, from {args.config}."]
    )
    return replace(configured, lead_time=lead_time)


def _as_configured(
    bundle: Bundle, args: argparse.Namespace
) -> tuple[Bundle, tuple[Rule, ...] | None, Costs | None]:
    """The bundle, the rules and the costs of the fleet that uses it, or of the config's only fleet."""
    fleets = [fleet.settings for fleet in load_fleets(args.config)]
    for fleet in fleets:
        # A fleet may tune a detector, which changes the params and so the id.
        own = replace(bundle, params=fleet.bundle.params) if bundle.kind.detects else bundle
        if own.id == fleet.bundle.id:
            bundle = own
            break
    else:
        if len(fleets) > 1:
            raise InputError(f"{args.config}: none of its fleets uses {args.bundle}")
        bundle = tuned(_only_fleet(args.config), bundle) if bundle.kind.detects else bundle
    rules = fleet.rules and tuple(rule for rule in fleet.rules if not (rule.replace or rule.when))
    return bundle, rules, fleet.costs


def _only_fleet(path: Path) -> Section:
    """The fleet's own keys, so that a new bundle is tuned as it would be in the old one's place."""
    listed = Section(load_yaml(path), f"{path}: ", None, path.parent).items("fleets")
    return listed.section(next(iter(listed.content)), KEYS)
