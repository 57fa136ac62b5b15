"""`wearline evaluate`: score a bundle against what really happened."""

import argparse
import json
import sys

from wearline.errors import InputError
from wearline.formats.bundle import Bundle
from wearline.formats.bundle_file import load_bundle
from wearline.monitor.alerts.rules import Rule
from wearline.monitor.decisions import Costs
from wearline.text.durations import ABOVE_ZERO, parse_duration
from wearline.text.output_files import check_output, writing
from wearline_trainer.commands import evaluate_anomaly
from wearline_trainer.history.read import ReadOptions, read_lives, read_readings
from wearline_trainer.history.truth import read_truth
from wearline_trainer.report import tables
from wearline_trainer.scoring.detection import is_judged_by_alerts
from wearline_trainer.scoring.evaluation import evaluate_unseen


def run(args: argparse.Namespace) -> None:
    bundle, options = load_bundle(args.bundle), ReadOptions.from_args(args)
    bundle = evaluate_anomaly.as_configured(bundle, args.config)
    args.cap = parse_duration(args.cap, bundle.schema.unit, "--cap", ABOVE_ZERO)
    rules, costs = _policy(args, bundle)
    if args.report:
        check_output(args.report, [args.bundle, *args.readings])
    if is_judged_by_alerts(bundle, args.truth, args.labels):
        evaluate_anomaly.run(args, bundle, rules=rules, costs=costs)
        return
    history = (read_readings if args.truth else read_lives)(args.readings, bundle.schema, options)
    for note in history.notes:
        print(note, file=sys.stderr)
    truth = None
    if args.truth:
        history.records[:] = {record.asset: record for record in history.records}.values()
        truth = read_truth(args.truth, [record.asset for record in history.records], options)
    found = evaluate_unseen(bundle, history, truth, cap=args.cap, rules=rules, costs=costs)
    if args.json:
        print(json.dumps(found.scores, indent=2))
    else:
        print("\n".join(found.verdict.lines))
        for title, table in tables.all_tables(found.scores).items():
            print(f"\n{title}\n{tables.as_text(table)}")
    if args.report:
        from wearline_trainer.report.page import render

        with writing(args.report, binary=False) as file:
            file.write(render(bundle, found, history))
        print(f"Wrote {args.report}.", file=sys.stderr)


def _policy(args: argparse.Namespace, bundle: Bundle) -> tuple[tuple[Rule, ...] | None, Costs]:
    try:
        planned, failure = map(float, args.costs.split(":"))
    except ValueError:
        raise InputError(f"--costs {args.costs}: expected PLANNED:FAILURE, such as 1:10") from None
    costs = Costs(
        planned, failure, parse_duration(args.lead_time, bundle.schema.unit, "--lead-time")
    )
    if args.config is None:
        return None, costs
    from wearline.config import load_config

    settings = [fleet.settings for fleet in load_config(args.config).fleets]
    settings = [one for one in settings if one.bundle.id == bundle.id] or settings
    if len(settings) > 1 and settings[0].bundle.id != bundle.id:
        raise InputError(f"{args.config}: none of its fleets uses {args.bundle}")
    rules = settings[0].rules
    return rules and tuple(rule for rule in rules if not (rule.replace or rule.when)), settings[
        0
    ].costs or costs
